/* Taking blocks out of the pool. */
#include "lib/pool/pool.h"

#include "lib/base/bits.h"
#include "lib/base/os.h"
#include "lib/pool/places.h"

/* A leftover run shorter than this is not worth a span while there is other memory. */
enum { SHORTEST_LEFTOVER = 4 };

/* A span with more than this share free is sparse, so compaction wastes at most that much. */
enum { SPARSE_SHARE = 16 };

/* Spans are dense by nature, but each shard leaves half of a huge page unused on average. So the
 * more shards there are, the more each must have lent first: a MiB for each other one, up to this.
 */
#define MOST_LENT_BEFORE_HUGE_PAGES (8 * TIER_MIB)

static void lose_spans(tier_lock *lock) {
  tier_pool_shard *shard = TIER_CONTAINER(lock, tier_pool_shard, lock);
  shard->unswept_bytes = shard->purged_pages = 0;
  for (size_t k = 1; k < TIER_SMALL_CLASSES; k++) {
    shard->classes[k] = (tier_pool_class){.lent = shard->classes[k].lent};
  }
}

void tier_pool_add_shard(tier_pool *pool, size_t index, tier_pool_shard *shard) {
  tier_lock_init(&shard->lock, pool->chunks->level->shared, lose_spans);
  if (pool->seal) tier_os_random(&shard->random, sizeof shard->random);
  pool->shards[index] = shard;
  TIER_POKE(pool->lent_before_huge_pages,
            tier_clamp(index * TIER_MIB, TIER_MIB, MOST_LENT_BEFORE_HUGE_PAGES));
}

/* Takes from the class's lists, and drops the lock. */
static tier_batch take_and_unlock(const tier_pool *pool, tier_pool_shard *shard, size_t k,
                                  size_t want, size_t *regrown) {
  tier_pool_class *class = &shard->classes[k];
  void *head = NULL;
  tier_list_builder list = {&head, 0};
  while (list.count < want && (class->partial.first || class->swept.first)) {
    if (!class->partial.first)
      tier_pool_move(shard, tier_run_of(class->swept.first), TIER_SPAN_ACTIVE);
    tier_run *run = tier_run_of(class->partial.first);
    tier_span_take(run, want - list.count, &list);
    run->span.place = TIER_SPAN_ACTIVE;
    if (run->span.purged) {
      *regrown += tier_pool_keep_purged(shard, run, tier_span_free_pages(run)) * TIER_PAGE;
    }
    if (run->span.free == 0) tier_pool_move(shard, run, TIER_SPAN_FULL);
  }
  tier_pool_count_returned(shard, k, -list.count);
  uint64_t random = pool->seal ? (shard->random += pool->seal->multiplier) : 0;
  tier_lock_drop(&shard->lock);
  *list.end = NULL;
  tier_batch batch = {head, list.count};
  return pool->seal ? tier_batch_shuffle(batch, pool->seal, random) : batch;
}

tier_batch tier_pool_take(tier_pool *pool, size_t index, size_t k, size_t want, size_t *regrown) {
  tier_pool_shard *shard = pool->shards[index];
  if (TIER_PEEK(shard->classes[k].free_blocks) == 0) return TIER_NO_BATCH;
  tier_pool_lock(shard, k);
  return take_and_unlock(pool, shard, k, want, regrown);
}

static bool has_room_in_an_earlier_page(tier_run *run, const char *p) {
  size_t page_start = tier_round_down((size_t)(p - run->start), TIER_PAGE);
  size_t before = page_start / tier_class_size(run->size_class);
  return before > 0 && tier_bits_count(tier_span_bitmap(run), 0, before) > 0;
}

void *tier_pool_take_denser(tier_pool *pool, tier_run *run, const void *p) {
  tier_pool_shard *shard = pool->shards[run->shard];
  tier_pool_class *class = tier_pool_lock(shard, run->size_class);
  /* Blocks gather in the span that refills use next, which stays that until it is full. The last
   * such span never is, so its own blocks gather at its start. */
  tier_node *next = class->partial.first ? class->partial.first : class->swept.first;
  if (run->span.free > run->span.capacity / SPARSE_SHARE && next && run->era == shard->lock.era &&
      (next != &run->node || has_room_in_an_earlier_page(run, p))) {
    tier_run_of(next)->span.cursor = 0;
    void *block = take_and_unlock(pool, shard, run->size_class, 1, &(size_t){0}).head;
    return pool->seal ? tier_wipe_seal_(block) : block;
  }
  tier_lock_drop(&shard->lock);
  return NULL;
}

tier_page_request tier_pool_span_request(const tier_pool *pool, size_t index, size_t k, bool any) {
  const tier_pool_shard *shard = pool->shards[index];
  size_t size = tier_class_size(k);
  tier_page_request request = {.size_class = k, .shard = index, .before_huge = SIZE_MAX};
  if (pool->chunks->roomy) {
    request.pages = request.least = any ? TIER_GRANULE / TIER_PAGE : tier_span_granular_pages(size);
  } else {
    request.pages = tier_span_pages(size, TIER_PEEK(shard->classes[k].pages));
    request.least =
        tier_clamp(tier_span_pages(size, 0), any ? 1 : SHORTEST_LEFTOVER, request.pages);
    /* A sweep sees one span at a time, so an OS page that two of them share is never purged. */
    size_t os_page = tier_os_page_size();
    if (os_page > TIER_PAGE && request.pages * TIER_PAGE >= os_page && !any) {
      request.pages = request.least = tier_round_up(request.pages, os_page / TIER_PAGE);
      request.alignment = os_page;
    }
  }
  if (pool->chunks->can_be_huge &&
      TIER_PEEK(shard->lent_bytes) >= TIER_PEEK(pool->lent_before_huge_pages) &&
      tier_settings_get(TIER_HUGE_PAGES)) {
    request.before_huge = 0;
  }
  return request;
}

tier_batch tier_pool_add_span(tier_pool *pool, size_t index, tier_run *run, bool untouched,
                              size_t want) {
  tier_pool_shard *shard = pool->shards[index];
  size_t k = run->size_class;
  tier_pool_class *class = tier_pool_lock(shard, k);
  tier_span_init(run);
  run->era = shard->lock.era;
  if (untouched) { /* its pages count as memory only once they are carved */
    run->span.purged = tier_bits_mask(0, 0, run->pages);
    shard->purged_pages += run->pages;
    tier_chunk_pool_count_resident(pool->chunks, -(size_t)run->pages);
  }
  tier_list_push_front(&class->partial, &run->node);
  tier_count(&class->partial_spans, 1);
  tier_count(&class->pages, run->pages);
  tier_count(&class->free_blocks, run->span.free);
  tier_count(&shard->unswept_bytes, run->span.free * tier_class_size(k));
  return take_and_unlock(pool, shard, k, want, &(size_t){0});
}
