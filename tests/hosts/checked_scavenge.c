/* Usage: checked_scavenge CASE
 * A heap gathers its free memory before it grows or fails. A checked heap must go on watching its
 * freed blocks in the first case, and give them up in the second. */
#include <tieralloc/tieralloc.h>

#include "tests/hosts/host.h"

enum { SIZE = 1000, OTHER_SIZE = 100000 };
#define BYTES (16 * MiB)

static void *blocks[BYTES / SIZE];

static size_t fill(tier_heap *heap, size_t size) {
  size_t count = 0;
  while (count < BYTES / size && (blocks[count] = tier_heap_alloc(heap, size))) count++;
  return count;
}

/* It must end with the diagnosis. */
static void write_after_free_and_growth(void) {
  tier_heap *heap = tier_heap_create(&(tier_policy){.checked = true});
  REQUIRE(heap && fill(heap, SIZE) == COUNT_OF(blocks));
  char *victim = blocks[0];
  for (size_t i = 0; i < COUNT_OF(blocks); i++) {
    if (i % 8) tier_heap_free(heap, blocks[i], SIZE);
  }
  tier_heap_trim(heap); /* much is now stranded in spans, which invites a scavenge */
  tier_heap_free(heap, victim, SIZE);
  REQUIRE(fill(heap, OTHER_SIZE) == BYTES / OTHER_SIZE);
  victim[SIZE / 2] ^= 1;
  tier_heap_trim(heap);
}

static void refill_to_the_limit(void) {
  tier_heap *heap = tier_heap_create(&(tier_policy){.checked = true, .limit = BYTES / 2});
  REQUIRE(heap);
  for (int round = 0; round < 4; round++) {
    size_t size = round % 2 ? OTHER_SIZE : SIZE, count = fill(heap, size);
    REQUIRE_AT_MOST(BYTES / 2 * 2 / 3, count * size);
    while (count > 0) tier_heap_free(heap, blocks[--count], size);
  }
  tier_heap_destroy(heap);
}

int main(int argc, char **argv) {
  if (is_case(argc, argv, "limit")) return refill_to_the_limit(), 0;
  REQUIRE(is_case(argc, argv, "growth"));
  write_after_free_and_growth();
}
