/* Usage: build_switch checked|passthrough  Does what only that build of the library shows. */
#include <malloc.h>
#include <string.h>
#include <tieralloc/tieralloc.h>

int main(int argc, char **argv) {
  if (argc == 2 && strcmp(argv[1], "checked") == 0) {
    tier_free(tier_alloc(30), 31); /* the same class, so an unchecked heap accepts it */
    return 0;
  }
  enum { SIZE = 20000 };
  tier_free(tier_alloc(1), 1);
  size_t before = mallinfo2().uordblks;
  void *p = tier_alloc(SIZE);
  bool from_malloc = mallinfo2().uordblks >= before + SIZE;
  tier_free(p, SIZE);
  return !from_malloc;
}
