#include "lib/base/chain.h"

#include "lib/base/message.h"

void TIER_LAYOUT_(tier_seal_broken)(const tier_seal_ *seal, const void *block) {
  tier_die("write after free, overflow or double free: address %p, heap \"%s\"", block,
           seal->heap_name);
}

tier_chain tier_chain_split(tier_chain *chain, size_t keep, const tier_seal *seal) {
  if (chain->count <= keep) return TIER_NO_CHAIN;
  void *last = chain->head;
  for (size_t i = 1; last && i < keep; i++) last = tier_block_next(last, seal);
  if (!last || !tier_block_next(last, seal)) {
    tier_die("double free or write after free: the free list at %p is broken", chain->head);
  }
  tier_chain rest = {tier_block_next(last, seal), chain->count - keep};
  tier_block_link(last, NULL, seal);
  chain->count = keep;
  return rest;
}

void *tier_batch_link(tier_batch batch) {
  void *head = NULL;
  for (size_t i = 0; i < batch.count; head = batch.blocks[i++]) {
    tier_block_link(batch.blocks[i], head, NULL);
  }
  return head;
}
