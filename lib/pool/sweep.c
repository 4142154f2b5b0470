/* Purging inside spans, so that a few long-lived blocks do not keep whole spans resident. */
#include "lib/base/os.h"
#include "lib/pool/pool.h"
#include "lib/pool/span.h"

enum {
  GROUP = 64, /* spans taken out at a time; the shard's lock is dropped while they are purged */
  /* Decay passes over a class with fewer free bytes than this, or than a quarter of its spans:
   * purging would split huge pages that are in use, for little. */
  WORTH_SWEEPING = 256 * 1024
};

typedef struct job {
  tier_run *run;
  uint32_t free;   /* pages */
  uint32_t purged; /* pages */
} job;

static uint32_t page_range(size_t from, size_t to) { return (1U << to) - (1U << from); }

static void purge(tier_pages *pages, job *job) {
  size_t unit = tier_os_page_size();
  uintptr_t base = (uintptr_t)job->run->start;
  for (uint32_t left = job->free; left;) {
    size_t from = (size_t)__builtin_ctz(left);
    size_t to = from + (size_t)__builtin_ctz(~(left >> from));
    left &= ~page_range(from, to);
    uintptr_t start = tier_round_up(base + from * TIER_PAGE, unit);
    uintptr_t end = tier_round_down(base + to * TIER_PAGE, unit);
    if (start >= end) continue;
    uint32_t fresh =
        page_range((start - base) / TIER_PAGE, (end - base) / TIER_PAGE) & ~job->purged;
    size_t backed = (size_t)__builtin_popcount(fresh) * TIER_PAGE;
    if (fresh && tier_pages_purge_inside(pages, job->run, (char *)start, end - start, backed)) {
      job->purged |= fresh;
    }
  }
}

/* Ages the spans of `list`, and takes out those that have pages to purge. Other threads may free
 * blocks into them meanwhile, but cannot take any. */
static void select_spans(tier_list *list, bool now, tier_list *selected) {
  TIER_EACH(node, list) {
    tier_run *run = tier_run_of(node);
    if (run->span.age == TIER_SPAN_SWEPT) continue;
    run->span.age = now ? TIER_SPAN_SWEPT : run->span.age + 1;
    if (run->span.age == TIER_SPAN_SWEPT && (tier_span_free_pages(run) & ~run->span.purged)) {
      run->span.age = TIER_SPAN_SWEEPING;
      tier_list_remove(list, node);
      tier_list_push_back(selected, node);
    }
  }
}

/* With the shard's lock, which it drops in between. */
static void sweep_group(tier_pool *pool, tier_pool_shard *shard, tier_list *selected,
                        tier_list *empty) {
  job jobs[GROUP];
  size_t count = 0;
  for (; count < GROUP && selected->first; count++) {
    tier_run *run = tier_run_of(selected->first);
    tier_list_remove(selected, &run->node);
    jobs[count] = (job){run, tier_span_free_pages(run), run->span.purged};
  }
  tier_lock_drop(&shard->lock);
  for (size_t i = 0; i < count; i++) purge(pool->pages, &jobs[i]);
  tier_lock_take(&shard->lock);
  for (size_t i = 0; i < count; i++) {
    tier_run *run = jobs[i].run;
    shard->purged_pages += (size_t)__builtin_popcount(jobs[i].purged & ~run->span.purged);
    run->span.purged = jobs[i].purged;
    run->span.age = tier_span_free_pages(run) == jobs[i].free ? TIER_SPAN_SWEPT : TIER_SPAN_ACTIVE;
    tier_pool_place(shard, run, empty);
  }
}

void tier_pool_sweep(tier_pool *pool, size_t index, bool now) {
  if (!pool->pages->level->source.purge) return;
  tier_pool_shard *shard = pool->shards[index];
  for (size_t k = 1; k < TIER_SMALL_CLASSES; k++) {
    tier_pool_class *class = &shard->classes[k];
    size_t free_bytes = TIER_PEEK(class->free_blocks) * tier_class_size(k);
    size_t worth = now ? 1 : tier_max(WORTH_SWEEPING, TIER_PEEK(class->pages) * TIER_PAGE / 4);
    if (free_bytes < worth) continue;
    tier_list selected = {NULL};
    tier_list empty = {NULL};
    tier_lock_take(&shard->lock);
    select_spans(&class->partial, now, &selected);
    while (selected.first) sweep_group(pool, shard, &selected, &empty);
    tier_lock_drop(&shard->lock);
    tier_pool_end_spans(pool, &empty);
  }
}
