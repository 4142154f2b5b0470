/* Usage: settings_probe NAME...
 * Uses the default heap. Then prints each named setting, or for these names a fact:
 *   secure     whether the kernel says that this program is setuid
 *   threads    how many threads it has
 *   huge       whether the heap, once big, asks for huge pages */
#include <string.h>
#include <sys/auxv.h>
#include <tieralloc/tieralloc.h>

#include "tests/support/require.h"
#include "tests/support/self.h"

static bool asks_for_huge_pages(void) {
  for (int i = 0; i < 4096; i++) REQUIRE(tier_alloc(16 * KiB));
  FILE *maps = fopen("/proc/self/smaps", "r");
  REQUIRE(maps);
  bool found = false;
  for (char line[512]; fgets(line, sizeof line, maps);) {
    found |= strstr(line, "VmFlags:") && strstr(line, " hg");
  }
  fclose(maps);
  return found;
}

static long long look_up(const char *name) {
  if (strcmp(name, "secure") == 0) return (long long)getauxval(AT_SECURE);
  if (strcmp(name, "threads") == 0) return self_thread_count();
  if (strcmp(name, "huge") == 0) return asks_for_huge_pages();
  return tier_setting(name);
}

int main(int argc, char **argv) {
  REQUIRE(tier_alloc(24));
  for (int i = 1; i < argc; i++) printf(i > 1 ? " %lld" : "%lld", look_up(argv[i]));
  return 0;
}
