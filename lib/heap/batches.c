#include "lib/heap/batches.h"

#include "lib/base/message.h"
#include "lib/base/os.h"
#include "lib/heap/order.h"
#include "lib/pool/span.h"

/* Keeping a batch whole costs O(1), but its blocks come back in the order that they were freed.
 * Dissolving it costs a little for each block, and they come back in address order. So a shard
 * keeps many sequential batches, as many dense ones as the CPU's caches can hold, and a few
 * scattered ones, which are dear to sort. A loose batch is cheap to sort, and would get looser each
 * time round. */
#define SHALLOW_BYTES (256 * TIER_KIB)   /* a class */
#define DENSE_BYTES (4 * TIER_MIB)       /* a class */
#define DEEP_BYTES (64 * TIER_MIB)       /* a shard */
#define DEEP_HEAP_BYTES (512 * TIER_MIB) /* all shards */

/* Before the heap touches new memory, it dissolves what is kept beyond this, or beyond a 32nd of
 * its size. */
#define HOARD_BYTES (2 * TIER_MIB)

/* A shard lends blocks of a class only if it has this much free. */
#define PLENTY_BYTES (256 * TIER_KIB)

enum {
  ORDER_IS_MOOT = 1024,      /* blocks this big are worth a cache miss each anyway */
  LEAST_KEPT_BYTES = 256,    /* a smaller batch would not be worth a refill */
  DEMAND_HALF_LIFE_MS = 128, /* many time slices, so a preempted thread still counts */
  NEIGHBOURS = 8             /* shards that are asked for blocks before the heap grows */
};

/* ---- Kept batches ---- */

size_t tier_batches_kept(const tier_core *core, size_t shard, size_t k) {
  return core->shared ? TIER_PEEK(core->depots[shard]->classes[k].blocks)
                      : core->shelf.classes[k].blocks;
}

static size_t kept_bytes(const tier_core *core, size_t shard) {
  return core->shared ? TIER_PEEK(core->depots[shard]->bytes) : core->shelf.bytes;
}

static tier_batch take_kept(tier_core *core, size_t shard, size_t k) {
  return core->shared ? tier_depot_take(core->depots[shard], k) : tier_shelf_take(&core->shelf, k);
}

/* A few batches from another shard are kept in any order, to spare its lock. */
static bool is_worth_keeping(const tier_core *core, size_t shard, size_t k, tier_batch batch,
                             tier_cache *from) {
  bool at_home = from && from->shard == shard;
  size_t size = tier_class_size(k);
  if (batch.count * size < LEAST_KEPT_BYTES) return false;
  size_t depth = tier_batches_kept(core, shard, k) * size;
  bool shallow = depth < SHALLOW_BYTES;
  if (core->policy.classic || (shallow && !at_home)) return shallow;
  size_t bytes = kept_bytes(core, shard);
  if (!shallow && (bytes >= DEEP_BYTES || bytes * tier_core_shards(core) >= DEEP_HEAP_BYTES)) {
    return false;
  }
  if (size >= ORDER_IS_MOOT) return true;
  tier_order order = tier_order_of(batch, size);
  bool good = order == TIER_SEQUENTIAL || (order == TIER_DENSE && depth < DENSE_BYTES);
  bool sorting = from ? tier_cache_note_order(from, k, good) : !good;
  return !sorting || (order == TIER_SCATTERED && shallow);
}

/* Blocks go home, so a producer gets its own back, and unrelated threads share no cache line. */
static size_t home_of(tier_core *core, size_t k, void *block) {
  if (core->policy.classic) return 0;
  tier_run *run = tier_page_map_find(&core->pages.map, block);
  if (!run) tier_fault("double free or foreign pointer", block, tier_class_size(k), core->name);
  return run->shard;
}

void tier_batches_pass_on(tier_core *core, tier_cache *from, size_t k, tier_batch batch) {
  size_t home = home_of(core, k, batch.head);
  bool kept = is_worth_keeping(core, home, k, batch, from) &&
              (core->shared ? tier_depot_put(core->depots[home], core->arena, k, batch)
                            : tier_shelf_put(&core->shelf, core->arena, k, batch));
  if (!kept) tier_batches_dissolve(core, k, batch);
}

void tier_batches_keep(void *core, size_t k, tier_batch batch) {
  tier_batches_pass_on(core, NULL, k, batch);
}

void tier_batches_dissolve(void *context, size_t k, tier_batch batch) {
  tier_core *core = context;
  if (core->policy.classic) {
    tier_classic_put(&core->classic, k, batch.head);
  } else if (k < TIER_SMALL_CLASSES) {
    tier_pool_put(&core->pool, k, batch.head);
  } else {
    for (void *block = batch.head, *next; block; block = next) {
      tier_run *run = tier_page_map_find(&core->pages.map, block);
      if (!run || run->start != block || run->size_class != k || !run->cached) {
        tier_fault("write after free", batch.head, tier_class_size(k), core->name);
      }
      next = tier_block_next(block);
      tier_pages_free(&core->pages, run);
    }
  }
}

/* Dissolves batches until `blocks` have gone, and returns whether any did. It is bounded, because
 * other threads may be adding more. */
static bool drain_class(tier_core *core, size_t shard, size_t k, size_t blocks) {
  size_t drained = 0;
  while (drained < blocks) {
    tier_batch batch = take_kept(core, shard, k);
    if (!batch.head) break;
    drained += batch.count;
    tier_batches_dissolve(core, k, batch);
  }
  return drained > 0;
}

void tier_batches_drain(tier_core *core) {
  for (size_t shard = 0, count = tier_core_shards(core); shard < count; shard++) {
    if (kept_bytes(core, shard) == 0) continue;
    for (size_t k = 1; k < TIER_CLASSES; k++) {
      drain_class(core, shard, k, tier_batches_kept(core, shard, k));
    }
  }
}

/* If too much is kept, dissolves about `bytes` of the largest hoard and returns true. */
static bool relieve(tier_core *core, size_t bytes) {
  size_t total = 0;
  size_t shard = 0;
  for (size_t i = 0, count = tier_core_shards(core); i < count; i++) {
    total += kept_bytes(core, i);
    if (kept_bytes(core, i) > kept_bytes(core, shard)) shard = i;
  }
  if (total <= tier_max(HOARD_BYTES, TIER_PEEK(core->level.held) / 32)) return false;
  size_t largest = 1;
  size_t most = 0;
  for (size_t k = 1; k < TIER_CLASSES; k++) {
    size_t kept = tier_batches_kept(core, shard, k) * tier_class_size(k);
    if (kept > most) largest = k, most = kept;
  }
  return drain_class(core, shard, largest, 1 + bytes / tier_class_size(largest));
}

/* ---- Fetching ---- */

/* The free bytes in spans that are partly in use. */
static size_t stranded_bytes(const tier_core *core) {
  size_t bytes = 0;
  for (size_t shard = 0, count = tier_core_shards(core); shard < count; shard++) {
    bytes += TIER_PEEK(core->pool.shards[shard]->free_bytes);
  }
  return bytes;
}

void tier_batches_note_scavenge(tier_core *core) {
  if (tier_core_is_tuned(core)) TIER_POKE(core->stranded, stranded_bytes(core));
}

/* After frees in random order, the few blocks in caches and the depot can keep every span of a
 * class from emptying. So when much has been stranded since those were last collected, the usual
 * effort declines to use new memory, and the caller scavenges first. */
static bool may_grow(tier_core *core, tier_effort effort) {
  /* A scavenge would cut short the time that a checked heap watches its freed blocks. */
  if (effort != TIER_USUAL || core->checker) return true;
  size_t stranded = stranded_bytes(core);
  size_t before = TIER_PEEK(core->stranded);
  if (stranded < before) TIER_POKE(core->stranded, stranded);
  return stranded < before + tier_max(HOARD_BYTES, TIER_PEEK(core->level.held) / 16);
}

/* Pages that are backed already, with kept batches dissolved to find them if need be. */
static tier_run *reuse_run(tier_core *core, tier_page_request *request) {
  tier_run *run = tier_pages_reuse(&core->pages, request);
  size_t bytes = tier_max(request->pages * TIER_PAGE, SHALLOW_BYTES);
  /* The step grows, which also ends the loop when other threads keep adding batches. */
  for (; !run && bytes <= 4 * DEEP_HEAP_BYTES && relieve(core, bytes); bytes += bytes / 4) {
    run = tier_pages_reuse(&core->pages, request);
  }
  return run;
}

tier_run *tier_batches_fetch_run(tier_core *core, size_t shard, tier_page_request *request,
                                 tier_effort effort) {
  tier_run *run = reuse_run(core, request);
  if (!run && may_grow(core, effort)) run = tier_pages_alloc(&core->pages, request);
  if (run) run->shard = (uint16_t)shard;
  return run;
}

/* The blocks that a shard's own threads have asked its spans for lately. */
static size_t recent_demand(const tier_pool_class *class, int64_t period) {
  uint64_t age = (uint64_t)(period - TIER_PEEK(class->demand_period));
  return age < 64 ? TIER_PEEK(class->demand) >> age : 0;
}

static void note_demand(tier_pool_class *class, size_t blocks) {
  int64_t period = tier_os_milliseconds() / DEMAND_HALF_LIFE_MS;
  TIER_POKE(class->demand, recent_demand(class, period) + blocks);
  TIER_POKE(class->demand_period, period);
}

/* A shard keeps the small blocks that it is likely to want soon, because threads that share spans
 * go on to fight over their cache lines and their lock. */
static bool has_plenty(const tier_pool_class *class, size_t size, tier_effort effort) {
  size_t blocks = TIER_PEEK(class->free_blocks);
  if (effort != TIER_USUAL) return blocks > 0;
  return blocks * size >= PLENTY_BYTES &&
         (size >= ORDER_IS_MOOT ||
          blocks > recent_demand(class, tier_os_milliseconds() / DEMAND_HALF_LIFE_MS));
}

/* Blocks from a shard that has plenty, or, with more effort, from any that has one. */
static tier_batch borrow(tier_core *core, size_t own, size_t k, size_t want, tier_effort effort) {
  size_t count = tier_core_shards(core);
  size_t asked = effort == TIER_USUAL ? tier_min(count, NEIGHBOURS) : count;
  /* The class's size moves the starting point, so that a growing heap comes to every shard. */
  size_t first = own + TIER_PEEK(core->pool.shards[own]->classes[k].pages) / 16;
  tier_batch batch = {NULL, 0};
  for (size_t i = 0; i < asked && !batch.head; i++) {
    size_t shard = (first + i) % count;
    if (shard == own ||
        has_plenty(&core->pool.shards[shard]->classes[k], tier_class_size(k), effort)) {
      batch = tier_pool_take(&core->pool, shard, k, want);
    }
  }
  return batch;
}

static tier_batch fetch_small(tier_core *core, size_t shard, size_t k, size_t want,
                              tier_effort effort) {
  note_demand(&core->pool.shards[shard]->classes[k], want);
  tier_batch batch = tier_pool_take(&core->pool, shard, k, want);
  if (batch.head) return batch;
  tier_page_request request = tier_pool_span_request(&core->pool, shard, k);
  if (effort != TIER_USUAL) request.least = tier_span_pages(tier_class_size(k), 0);
  tier_run *run = reuse_run(core, &request);
  if (!run) {
    batch = borrow(core, shard, k, want, effort);
    if (batch.head || !may_grow(core, effort)) return batch;
    run = tier_pages_alloc(&core->pages, &request);
  }
  return run ? tier_pool_add_span(&core->pool, shard, run, want) : batch;
}

static tier_batch fetch_medium(tier_core *core, size_t shard, size_t k, tier_effort effort) {
  size_t pages = tier_class_size(k) / TIER_PAGE;
  tier_page_request request = {.pages = pages, .least = pages, .size_class = k};
  tier_run *run = tier_batches_fetch_run(core, shard, &request, effort);
  if (!run) return (tier_batch){NULL, 0};
  tier_block_link(run->start, NULL);
  return (tier_batch){run->start, 1};
}

tier_batch tier_batches_fetch(tier_core *core, size_t shard, size_t k, size_t want,
                              tier_effort effort) {
  tier_batch batch = take_kept(core, shard, k);
  if (batch.head) return batch;
  if (core->policy.classic) return tier_classic_take(&core->classic, k, want, effort);
  return k < TIER_SMALL_CLASSES ? fetch_small(core, shard, k, want, effort)
                                : fetch_medium(core, shard, k, effort);
}
