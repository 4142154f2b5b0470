#include "lib/pool/pool.h"

#include "lib/base/message.h"
#include "lib/pool/span.h"

/* A leftover run shorter than this is not worth a span while there is other memory. */
enum { SHORTEST_LEFTOVER = 4 };

/* For sorting blocks by shard. With more shards than this, a pile is gone through once for each. */
enum { PILES = 16 };

static tier_pool_class *lock_class(tier_pool_shard *shard, size_t k) {
  if (tier_lock_take(&shard->lock)) shard->classes[k].lock_waits++;
  return &shard->classes[k];
}

/* `change` wraps round for blocks that leave. */
static void count_free(tier_pool_shard *shard, size_t k, size_t change) {
  TIER_POKE(shard->classes[k].free_blocks, shard->classes[k].free_blocks + change);
  TIER_POKE(shard->free_bytes, shard->free_bytes + change * tier_class_size(k));
}

static void keep_purged(tier_pool_shard *shard, tier_run *run, uint32_t still_purged) {
  shard->purged_pages -= (size_t)__builtin_popcount(run->span.purged & ~still_purged);
  run->span.purged &= still_purged;
}

/* Takes from the class's list, and drops the lock. */
static tier_batch take_and_unlock(tier_pool_shard *shard, size_t k, size_t want) {
  tier_pool_class *class = &shard->classes[k];
  void *head = NULL;
  tier_list_builder list = {&head, 0};
  while (list.count < want && class->partial.first) {
    tier_run *run = tier_run_of(class->partial.first);
    tier_span_take(run, want - list.count, &list);
    run->span.age = TIER_SPAN_ACTIVE;
    if (run->span.purged) keep_purged(shard, run, tier_span_free_pages(run));
    if (run->span.free == 0) tier_list_remove(&class->partial, &run->node);
  }
  class->lent += list.count;
  count_free(shard, k, -list.count);
  tier_lock_drop(&shard->lock);
  *list.end = NULL;
  return (tier_batch){head, list.count};
}

tier_batch tier_pool_take(tier_pool *pool, size_t index, size_t k, size_t want) {
  tier_pool_shard *shard = pool->shards[index];
  if (TIER_PEEK(shard->classes[k].free_blocks) == 0) return (tier_batch){NULL, 0};
  lock_class(shard, k);
  return take_and_unlock(shard, k, want);
}

tier_page_request tier_pool_span_request(tier_pool *pool, size_t shard, size_t k) {
  size_t size = tier_class_size(k);
  size_t pages = tier_span_pages(size, TIER_PEEK(pool->shards[shard]->classes[k].pages));
  size_t least = tier_clamp(tier_span_pages(size, 0), SHORTEST_LEFTOVER, pages);
  return (tier_page_request){.pages = pages, .least = least, .size_class = k};
}

tier_batch tier_pool_add_span(tier_pool *pool, size_t index, tier_run *run, size_t want) {
  tier_pool_shard *shard = pool->shards[index];
  tier_span_init(run, index);
  tier_pool_class *class = lock_class(shard, run->size_class);
  tier_list_push_front(&class->partial, &run->node);
  TIER_POKE(class->pages, class->pages + run->pages);
  count_free(shard, run->size_class, run->span.free);
  return take_and_unlock(shard, run->size_class, want);
}

void tier_pool_place(tier_pool_shard *shard, tier_run *run, tier_list *empty) {
  tier_pool_class *class = &shard->classes[run->size_class];
  if (run->span.free < run->span.capacity) {
    /* At the back, it has time to gather more free blocks before a refill comes to it. */
    tier_list_push_back(&class->partial, &run->node);
    return;
  }
  if (run->span.purged) keep_purged(shard, run, 0);
  TIER_POKE(class->pages, class->pages - run->pages);
  count_free(shard, run->size_class, -(size_t)run->span.free);
  tier_list_push_back(empty, &run->node);
}

void tier_pool_end_spans(tier_pool *pool, tier_list *empty) {
  TIER_EACH(node, empty) {
    tier_span_retire(tier_run_of(node));
    tier_pages_free(pool->pages, tier_run_of(node));
  }
}

static void put_in_span(tier_pool_shard *shard, tier_run *run, void **list, tier_list *empty,
                        const char *heap_name) {
  tier_pool_class *class = &shard->classes[run->size_class];
  bool listed = run->span.free > 0;
  size_t count = tier_span_put(run, list, heap_name);
  class->lent -= count;
  count_free(shard, run->size_class, count);
  if (run->span.age == TIER_SPAN_SWEEPING) return; /* the sweep will place it */
  run->span.age = TIER_SPAN_ACTIVE;
  if (listed && run->span.free < run->span.capacity) return;
  if (listed) tier_list_remove(&class->partial, &run->node);
  tier_pool_place(shard, run, empty);
}

static tier_run *span_of(const tier_pool *pool, size_t k, const void *block) {
  tier_run *run = tier_page_map_find(&pool->pages->map, block);
  if (!run || run->size_class != k) {
    tier_fault(run ? "free with the wrong size" : "double free or foreign pointer", block,
               tier_class_size(k), pool->pages->level->name);
  }
  return run;
}

/* Puts back the blocks of the first block's shard. The others are set aside in `piles`, by shard,
 * or a mixed list would change locks at every block. */
static void put_in_shard(tier_pool *pool, size_t k, void *list, void **piles, tier_list *empty) {
  size_t index = span_of(pool, k, list)->shard;
  tier_pool_shard *shard = pool->shards[index];
  lock_class(shard, k);
  while (list) {
    tier_run *run = span_of(pool, k, list);
    if (run->shard == index) {
      put_in_span(shard, run, &list, empty, pool->pages->level->name);
    } else {
      void *block = list;
      list = tier_block_next(block);
      tier_block_link(block, piles[run->shard % PILES]);
      piles[run->shard % PILES] = block;
    }
  }
  tier_lock_drop(&shard->lock);
}

void tier_pool_put(tier_pool *pool, size_t k, void *list) {
  void *piles[PILES] = {list};
  tier_list empty = {NULL};
  /* Only the first pile can have blocks for the others. */
  for (size_t i = 0; i < PILES; i++) {
    while ((list = piles[i])) {
      piles[i] = NULL;
      put_in_shard(pool, k, list, piles, &empty);
    }
  }
  tier_pool_end_spans(pool, &empty);
}
