/* Prints Prometheus's text for heaps that have no name, the same name, and awkward names. */
#include <tieralloc/tieralloc.h>

#include "tests/support/require.h"

int main(void) {
  static const char *const names[] = {NULL, NULL, "twin", "twin", "\001", "\xff", "a\"b\\c\n"};
  enum { COUNT = sizeof names / sizeof *names };
  static tier_stats stats[COUNT];
  static char text[1 << 20];
  for (int i = 0; i < COUNT; i++) {
    tier_heap *heap = tier_heap_create(&(tier_policy){.name = names[i]});
    REQUIRE(heap && tier_heap_alloc(heap, 24));
    tier_heap_stats(heap, &stats[i]);
    tier_heap_destroy(heap);
  }
  REQUIRE(tier_stats_format(stats, COUNT, TIER_FORMAT_PROMETHEUS, text, sizeof text) < sizeof text);
  return fputs(text, stdout) < 0;
}
