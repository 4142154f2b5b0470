#include "lib/base/batch.h"

#include "lib/base/message.h"

void TIER_LAYOUT_(tier_seal_broken)(const tier_seal_ *seal, const void *block) {
  tier_die("write after free, overflow or double free: address %p, heap \"%s\"", block,
           seal->heap_name);
}

tier_batch tier_batch_split(tier_batch *batch, size_t keep, const tier_seal *seal) {
  if (batch->count <= keep) return TIER_NO_BATCH;
  void *last = batch->head;
  for (size_t i = 1; last && i < keep; i++) last = tier_block_next(last, seal);
  if (!last || !tier_block_next(last, seal)) {
    tier_die("double free or write after free: the free list at %p is broken", batch->head);
  }
  tier_batch rest = {tier_block_next(last, seal), batch->count - keep};
  tier_block_link(last, NULL, seal);
  batch->count = keep;
  return rest;
}

/* Blocks change places within groups of this many, which keeps most of their locality. */
enum { GROUP = 64 };

tier_batch tier_batch_shuffle(tier_batch batch, const tier_seal *seal, uint64_t seed) {
  tier_batch sealed = {NULL, batch.count};
  uint64_t state = seed;
  void *last = NULL;
  for (void *block = batch.head; block;) {
    void *group[GROUP];
    size_t count = 0;
    for (; block && count < GROUP; block = tier_block_next(block, NULL)) {
      state = state * 6364136223846793005 + 1442695040888963407; /* Knuth's */
      group[count++] = block;
      size_t place = (state >> 32) * count >> 32;
      group[count - 1] = group[place];
      group[place] = block;
    }
    for (size_t i = 0; i < count; last = group[i++]) {
      if (last) tier_block_link(last, group[i], seal);
      if (!last) sealed.head = group[i];
    }
  }
  if (last) tier_block_link(last, NULL, seal);
  return sealed;
}
