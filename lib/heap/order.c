#include "lib/heap/order.h"

enum { SHORTEST_SAMPLE = 8, LONGEST_SAMPLE = 32, NEAR_BYTES = 2048 };

static bool is_within(uintptr_t a, uintptr_t b, size_t distance) {
  return a - b + distance <= 2 * distance;
}

tier_order tier_order_of(tier_batch batch, size_t block_size) {
  uintptr_t sample[LONGEST_SAMPLE];
  size_t count = 0;
  size_t wanted = tier_clamp(batch.count / 8, SHORTEST_SAMPLE, LONGEST_SAMPLE);
  for (void *block = batch.head; block && count < wanted; block = tier_block_next(block)) {
    sample[count++] = (uintptr_t)block;
  }
  /* In perfect order, three quarters of the sample would be this close to its middle. */
  size_t radius = count * block_size * 3 / 8;
  size_t adjacent = 0;
  size_t central = 0;
  size_t short_links = 0;
  for (size_t i = 0; i < count; i++) {
    central += is_within(sample[i], sample[count / 2], radius);
    adjacent += i > 0 && is_within(sample[i], sample[i - 1], block_size);
    short_links += i > 0 && is_within(sample[i], sample[i - 1], NEAR_BYTES);
  }
  if (adjacent + 2 >= count) return TIER_SEQUENTIAL; /* one link may lead to another span */
  if (8 * central > 5 * count) return TIER_DENSE;
  return 2 * short_links > count ? TIER_LOOSE : TIER_SCATTERED;
}
