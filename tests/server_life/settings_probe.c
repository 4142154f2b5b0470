/* Usage: settings_probe NAME...
 * Uses the default heap. Then prints each named setting, or for these names a fact:
 *   secure     whether the kernel says that this program is setuid
 *   threads    how many threads it has
 *   huge       whether the heap, once big, asks for huge pages
 *   mallocs    how often reading and formatting statistics calls malloc */
#include <string.h>
#include <sys/auxv.h>
#include <tieralloc/tieralloc.h>

#include "tests/support/require.h"
#include "tests/support/self.h"

static bool asks_for_huge_pages(void) {
  for (int i = 0; i < 32768; i++) REQUIRE(tier_alloc(2 * KiB));
  FILE *maps = fopen("/proc/self/smaps", "r");
  REQUIRE(maps);
  bool found = false;
  for (char line[512]; fgets(line, sizeof line, maps);) {
    found |= strstr(line, "VmFlags:") && strstr(line, " hg");
  }
  fclose(maps);
  return found;
}

void *__libc_malloc(size_t size);
static volatile int mallocs;

void *malloc(size_t size) {
  mallocs++;
  return __libc_malloc(size);
}

static int mallocs_for_statistics(void) {
  static tier_stats stats[2];
  static char text[1 << 16];
  int before = mallocs;
  tier_heap_stats(tier_default_heap(), &stats[0]);
  tier_heap_stats(tier_single_heap(), &stats[1]);
  for (tier_format format = TIER_FORMAT_TEXT; format <= TIER_FORMAT_PROMETHEUS; format++) {
    REQUIRE(tier_stats_format(stats, 2, format, text, sizeof text) > 0);
  }
  int count = mallocs - before;
  fclose(tmpfile());
  REQUIRE(mallocs > before + count); /* the C library's own calls are counted */
  return count;
}

static long long look_up(const char *name) {
  if (strcmp(name, "secure") == 0) return (long long)getauxval(AT_SECURE);
  if (strcmp(name, "threads") == 0) return self_thread_count();
  if (strcmp(name, "huge") == 0) return asks_for_huge_pages();
  if (strcmp(name, "mallocs") == 0) return mallocs_for_statistics();
  return tier_setting(name);
}

int main(int argc, char **argv) {
  REQUIRE(tier_alloc(24));
  for (int i = 1; i < argc; i++) printf(i > 1 ? " %lld" : "%lld", look_up(argv[i]));
  return 0;
}
