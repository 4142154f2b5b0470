#include "lib/pool/places.h"

static void count_swept(tier_pool_shard *shard, const tier_run *run, size_t blocks) {
  tier_count(&shard->classes[run->size_class].swept_blocks, blocks);
  tier_count(&shard->unswept_bytes, -blocks * tier_class_size(run->size_class));
}

void tier_pool_move(tier_pool_shard *shard, tier_run *run, tier_span_place place) {
  tier_pool_class *class = &shard->classes[run->size_class];
  if (run->span.place <= TIER_SPAN_IDLE) {
    tier_list_remove(&class->partial, &run->node);
    tier_count(&class->partial_spans, -1);
  } else if (run->span.place == TIER_SPAN_SWEPT) {
    tier_list_remove(&class->swept, &run->node);
    count_swept(shard, run, -(size_t)run->span.free);
  }
  if (run->span.place == TIER_SPAN_FULL) run->span.cursor = 0;
  run->span.place = place;
  if (place <= TIER_SPAN_IDLE) {
    tier_list_push_back(&class->partial, &run->node);
    tier_count(&class->partial_spans, 1);
  } else if (place == TIER_SPAN_SWEPT) {
    tier_list_push_back(&class->swept, &run->node);
    count_swept(shard, run, run->span.free);
  }
}

size_t tier_pool_keep_purged(tier_pool_shard *shard, tier_run *run, uint64_t still_purged) {
  size_t regrown = (size_t)__builtin_popcountll(run->span.purged & ~still_purged);
  if (regrown == 0) return 0;
  shard->purged_pages -= regrown;
  tier_chunk_pool_count_resident(run->chunk->owner->pool, regrown);
  run->span.purged &= still_purged;
  return regrown;
}

void tier_pool_set_aside(tier_pool_shard *shard, tier_run *run, tier_list *empty) {
  tier_pool_class *class = &shard->classes[run->size_class];
  tier_pool_move(shard, run, TIER_SPAN_FULL);
  if (run->span.purged) tier_pool_keep_purged(shard, run, 0);
  tier_count(&class->pages, -(size_t)run->pages);
  tier_count(&class->free_blocks, -(size_t)run->span.free);
  tier_count(&shard->unswept_bytes, -(size_t)run->span.free * tier_class_size(run->size_class));
  tier_list_push_back(empty, &run->node);
}

void tier_pool_end_spans(tier_list *empty) {
  TIER_EACH(node, empty) {
    tier_span_retire(tier_run_of(node));
    tier_pages_free(tier_run_of(node));
  }
}
