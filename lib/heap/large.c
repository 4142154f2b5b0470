#include "lib/heap/large.h"

#include <string.h>

#include "lib/base/os.h"
#include "lib/heap/idle.h"
#include "lib/heap/supply.h"
#include "lib/pages/regions.h"

/* From this size a block is solo, so that its address space goes when it does. */
#define LEAST_SOLO (32 * TIER_MIB)

/* One that is growing is solo sooner, since it can then be remapped and need not be copied. Any is,
 * if a user's source can resize it, and none if it cannot. */
#define LEAST_GROWING_SOLO (2 * TIER_MIB)
#define LEAST_RESIZABLE_SOLO (1 * TIER_MIB)

/* What a growing block is given after it, when it has to take new pages anyway. It then needs one
 * chunk and not several, which halves its address space. */
#define ROOM_TO_GROW LEAST_GROWING_SOLO

/* A program may well have advised the kernel about a block this big. */
#define LEAST_ADVISED (16 * TIER_MIB)

/* A zeroed block this big is cleared by purging, unless its pages' last owner filled them. */
#define LEAST_ZEROED_LAZILY (128 * TIER_KIB)

/* A block that replaces one just freed gets as few colours as the cache's sets allow, so that it
 * touches the cache lines which its memory's last owners left warm. With all 64, such programs ran
 * at 0.6 of the speed. */
enum {
  COLOURS = TIER_PAGE / TIER_CACHE_LINE,
  WARM_COLOURS = 4,
  BLOCKS_FOR_A_SET = 6,
  COLOUR_STEP = 23 /* odd */
};

static bool is_coloured(const tier_core *core, size_t usable, size_t alignment) {
  return core->chunks.roomy && usable * TIER_PAGE >= TIER_LEAST_COLOURED &&
         alignment <= TIER_CACHE_LINE;
}

static size_t next_colour(tier_shard *shard, size_t pages) {
  size_t colour = (TIER_PEEK(shard->colour) + COLOUR_STEP) % COLOURS;
  TIER_POKE(shard->colour, colour);
  if (TIER_PEEK(shard->replacing)) {
    const tier_pages *heap = &shard->pages[TIER_FOR_BLOCKS];
    size_t its_like = (TIER_PEEK(heap->held) - TIER_PEEK(heap->free)) / pages; /* at most, live */
    colour %= tier_clamp(its_like / BLOCKS_FOR_A_SET, 1, WARM_COLOURS);
  }
  TIER_POKE(shard->replacing, false);
  return colour * TIER_CACHE_LINE;
}

static tier_page_request request_for(const tier_core *core, size_t size, size_t alignment, size_t k,
                                     bool solo) {
  size_t usable =
      (k ? tier_class_size(k) : tier_round_up(tier_max(size, 1), TIER_PAGE)) / TIER_PAGE;
  size_t pages = core->chunks.roomy && !solo ? tier_free_runs_round(usable) : usable;
  pages += is_coloured(core, usable, alignment);
  return (tier_page_request){.pages = pages,
                             .least = pages,
                             .alignment = alignment,
                             .size_class = solo ? 0 : k,
                             .usable = usable,
                             .before_huge = SIZE_MAX};
}

/* A sixth keeps a solo block's moves logarithmic, and its mapping within a quarter of its size. */
static size_t solo_headroom(size_t pages) { return pages / 6; }

/* The gaps that a great alignment leaves are never touched, whatever the block's own habits. A
 * memory checker would object to a probe. */
static bool may_be_huge(const tier_core *core, const tier_page_request *request) {
  return core->chunks.can_be_huge && request->alignment <= request->usable * TIER_PAGE &&
         !core->policy.checked && tier_settings_get(TIER_HUGE_PAGES);
}

static void plan_huge_pages(tier_core *core, tier_page_request *request, bool zeroed) {
  if (!may_be_huge(core, request)) return;
  request->before_huge = tier_density_plan(&core->shards[request->shard]->density,
                                           request->usable * TIER_PAGE, zeroed);
}

static void note_new_memory(tier_core *core, const tier_run *run, const tier_page_request *request,
                            bool zeroed) {
  if (may_be_huge(core, request))
    tier_density_note(&core->shards[request->shard]->density, request, run, zeroed);
}

static tier_run *solo_run(tier_core *core, const tier_request *asked,
                          const tier_page_request *in_chunk, tier_page_request *request,
                          tier_run *(*get)(tier_solos *, tier_page_request *)) {
  *request = request_for(core, asked->size, asked->alignment, 0, true);
  request->shard = in_chunk->shard;
  request->offset = in_chunk->offset;
  if (asked->growing) request->headroom = solo_headroom(request->pages);
  plan_huge_pages(core, request, asked->zeroed);
  tier_lock_take(&core->level.lock);
  tier_run *run = get(&core->solos, request);
  tier_lock_drop(&core->level.lock);
  if (run) note_new_memory(core, run, request, asked->zeroed);
  return run;
}

/* A block too big for the chunks that a limit allows is solo too. A chunk made for it would later
 * stay counted for the sake of any small block. */
static size_t least_solo(const tier_core *core, bool growing) {
  if (!core->level.source.resize)
    return SIZE_MAX; /* it could never give back a shrunk block's end */
  size_t least = growing ? LEAST_GROWING_SOLO : LEAST_SOLO;
  if (!tier_level_one_is_os(&core->level)) least = LEAST_RESIZABLE_SOLO;
  return tier_min(least, tier_max(tier_chunk_pool_largest(&core->chunks), TIER_MEDIUM_MAX + 1));
}

static tier_run *find_run(tier_core *core, tier_cache *cache, const tier_request *asked, size_t k,
                          tier_effort effort, tier_page_request *request) {
  bool solo = asked->size >= least_solo(core, asked->growing);
  tier_page_request in_chunk = request_for(core, asked->size, asked->alignment, k, false);
  in_chunk.shard = cache ? cache->shard : 0;
  if (is_coloured(core, in_chunk.usable, asked->alignment))
    in_chunk.offset = next_colour(core->shards[in_chunk.shard], in_chunk.pages);
  tier_run *run = solo ? solo_run(core, asked, &in_chunk, request, tier_solos_reuse) : NULL;
  if (run) return run;
  /* Room to double where it lands keeps the number of moves logarithmic. */
  if (asked->growing && effort == TIER_USUAL) in_chunk.headroom = in_chunk.pages;
  *request = in_chunk;
  if (!solo || asked->size < LEAST_SOLO) run = tier_supply_reuse(core, cache, request);
  if (!run && solo) run = solo_run(core, asked, &in_chunk, request, tier_solos_alloc);
  if (run || (solo && effort == TIER_USUAL)) return run;
  *request = in_chunk;
  if (request->headroom && core->chunks.roomy) request->headroom = ROOM_TO_GROW / TIER_PAGE;
  plan_huge_pages(core, request, asked->zeroed);
  run = tier_supply_fresh(core, request->shard, request, effort);
  if (run) note_new_memory(core, run, request, asked->zeroed);
  return run;
}

/* Whether a few samples of a free block's pages all have data in them, but for one. */
static bool was_filled(const char *block, size_t size) {
  enum { SAMPLES = 6 };
  size_t blank = 0;
  for (size_t i = 0; i < SAMPLES && blank < 2; i++) {
    const tier_word_ *word =
        (const tier_word_ *)(block + tier_round_down(size / SAMPLES * i, TIER_PAGE));
    const tier_word_ *end = word + TIER_PAGE / sizeof *word;
    while (word != end && !*word) word++;
    blank += word == end;
  }
  return blank < 2;
}

/* Pages that were handed out before need not have been touched, and a memset would touch them. The
 * last owner is the best guide to the next, and a wrong guess is put right at the next reuse. */
static void zero(tier_core *core, tier_run *run, const tier_page_request *request, size_t size) {
  char *block = tier_run_block(run);
  size_t dirty = core->level.source.zeroed ? tier_min(request->dirty, size) : size;
  if (!core->chunks.can_be_huge || dirty < LEAST_ZEROED_LAZILY || was_filled(block, dirty)) {
    memset(block, 0, dirty);
    return;
  }
  if (run->chunk) tier_regions_before_purge(run);
  if (!run->chunk) tier_solos_stop_huge_pages(run);
  tier_os_clear(block, dirty);
}

static void note_growth(tier_core *core, tier_cache *cache, const tier_run *run,
                        const tier_page_request *request) {
  size_t store = run->chunk ? tier_core_page_heaps(core) - 1 : TIER_STORES;
  if (request->fresh)
    tier_idle_note_growth(core, cache, run->shard, store, request->fresh / TIER_PAGE);
}

void *tier_large_alloc(tier_core *core, tier_cache *cache, const tier_request *asked, size_t k,
                       tier_effort effort) {
  if (asked->size / TIER_PAGE > TIER_MAX_PAGES || asked->alignment / TIER_PAGE > TIER_MAX_PAGES)
    return NULL;
  size_t index = cache ? cache->shard : 0;
  tier_supply_note_activity(core, index);
  tier_page_request request;
  tier_run *run = find_run(core, cache, asked, k, effort, &request);
  if (!run) return NULL;
  note_growth(core, cache, run, &request);
  if (request.promotable && !asked->zeroed && may_be_huge(core, &request) &&
      tier_os_is_written(request.promotable, TIER_HUGE_PAGE)) {
    tier_os_collapse(request.promotable);
  }
  if (asked->zeroed) zero(core, run, &request, asked->size);
  return tier_run_block(run);
}

/* Before the pages of a block, or some of them, go to another owner. */
static void forget_advice(const tier_core *core, const tier_run *run) {
  if (tier_run_size(run) >= LEAST_ADVISED && core->chunks.can_be_huge)
    tier_os_reset_advice(run->start, tier_run_size(run));
}

void tier_large_free(tier_core *core, tier_cache *cache, tier_run *run) {
  size_t pages = run->pages;
  size_t shard = run->shard;
  forget_advice(core, run);
  if (run->chunk) {
    shard = tier_pages_free(run)->shard;
  } else {
    tier_lock_take(&core->level.lock);
    tier_solos_free(&core->solos, run);
    tier_lock_drop(&core->level.lock);
    TIER_POKE(core->shards[shard]->may_idle, 0); /* no shard's part of the allowance covers it */
  }
  tier_idle_note_free(core, cache, shard, pages);
}

static bool resize_solo(tier_core *core, tier_run *run, tier_page_request *request) {
  if (request->usable > run->block.usable) request->headroom = solo_headroom(request->pages);
  bool planned = request->pages > run->block.backed;
  if (planned) plan_huge_pages(core, request, false);
  tier_lock_take(&core->level.lock);
  bool resized = tier_solos_resize(&core->solos, run, request);
  tier_lock_drop(&core->level.lock);
  if (resized && planned) note_new_memory(core, run, request, false);
  return resized;
}

void *tier_large_resize(tier_core *core, tier_cache *cache, tier_run *run, size_t size, size_t k) {
  if (size / TIER_PAGE > TIER_MAX_PAGES) return NULL;
  tier_page_request request = request_for(core, size, 0, k, !run->chunk);
  if (run->block.offset && !is_coloured(core, request.usable, 0)) {
    if (!run->chunk) return NULL;
    /* It keeps its colour, and so must stay out of a class that also serves aligned requests. */
    request.size_class = 0;
    request.least = ++request.pages;
  }
  if (request.usable == run->block.usable && request.size_class == run->size_class)
    return tier_run_block(run);
  request.offset = run->block.offset;
  request.shard = run->shard;
  tier_density_let_go(&core->shards[run->shard]->density, run);
  size_t old_pages = run->pages;
  if (request.pages < old_pages) forget_advice(core, run);
  if (!(run->chunk ? tier_pages_resize(run, &request) : resize_solo(core, run, &request)))
    return NULL;
  note_growth(core, cache, run, &request);
  if (run->chunk && run->pages < old_pages)
    tier_idle_note_free(core, cache, run->chunk->owner->shard, old_pages - run->pages);
  return tier_run_block(run);
}
