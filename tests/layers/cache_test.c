#include "lib/cache/cache.h"

#include "lib/cache/reclaim.h"
#include "tests/layers/layer_test.h"
#include "tests/support/random.h"

enum { CLASS = 2, BLOCKS = 6000 };

/* A cache on a fake of all below it: an array that says who has each block. */
static tier_bins_ bins;
static tier_budget budget;
static tier_depot depot;
static tier_cache cache;
static void *memory[BLOCKS][2];
static bool in_cache[BLOCKS];
static size_t sunk;

static void open_cache(size_t ceiling) {
  bins = (tier_bins_){.cache = &cache};
  budget = (tier_budget){.shared = true, .ceiling = ceiling, .caches = 1};
  if (!depot.arena) depot.arena = tier_arena_create(true, false);
  cache = (tier_cache){.bins = &bins, .shown = &bins, .budget = &budget, .depot = &depot};
  tier_cache_clear(&cache);
  tier_cache_note_refill(&cache, CLASS); /* or it would grow as slowly as a consumer's */
  __builtin_memset(in_cache, 0, sizeof in_cache);
  sunk = 0;
}

static size_t index_of(void *block) { return (size_t)((void *(*)[2])block - memory); }

static void sink_one(void *block) {
  CHECK(in_cache[index_of(block)]);
  in_cache[index_of(block)] = false;
  sunk++;
}

static void sink(tier_cache *from, size_t k, void *list, tier_batch batch) {
  CHECK(from == &cache && k == CLASS);
  for (; list; list = tier_block_next(list, NULL)) sink_one(list);
  for (size_t i = 0; i < batch.count; i++) sink_one(batch.blocks[i]);
}

/* A free, as the heap does it. Returns whether it took the slow path. */
static bool put(size_t i) {
  in_cache[i] = true;
  if (tier_push_key_(&bins, TIER_EITHER_, TIER_KEY_(CLASS), memory[i])) return false;
  tier_cache_grow(&cache, CLASS, 0);
  if (tier_cache_put(&cache, CLASS, memory[i])) return true;
  if (tier_cache_wants_magazine(&cache, CLASS)) {
    tier_magazine *magazine = tier_cache_unload(&cache, CLASS);
    if (magazine) sink(&cache, CLASS, NULL, tier_magazine_batch(magazine));
    if (magazine) magazine->count = 0;
    tier_cache_load(&cache, CLASS, magazine ? magazine : tier_depot_take_empty(&depot));
  } else {
    sink(&cache, CLASS, tier_cache_halve_list(&cache, CLASS), (tier_batch){NULL, 0});
  }
  if (!tier_cache_put(&cache, CLASS, memory[i])) sink_one(memory[i]);
  return true;
}

/* Frees blocks until the list is full and the magazine has `count`. Returns how many it took. */
static size_t fill_magazine(size_t count) {
  size_t next = 0;
  while (tier_cache_loaded(&cache, CLASS).count < count || bins.bin[CLASS].room > 0) put(next++);
  return next;
}

LAYER_TEST(Cache, RandomCallsLoseNothingAndKeepToTheBudget) {
  static const size_t ceilings[] = {0, 1000, 10000, 30000, SIZE_MAX};
  uint64_t seed = 5;
  for (size_t c = 0; c < 5; c++) {
    open_cache(ceilings[c]);
    size_t held = 0; /* plus `sunk` */
    for (size_t round = 0; round < 60000; round++) {
      size_t i = random_below(&seed, BLOCKS);
      if (random_below(&seed, 10) < (round / 10000 % 2 ? 3 : 9) && !in_cache[i]) {
        put(i);
        held++;
      } else {
        void *block;
        if (round % 2 || !tier_pop_key_(&bins, TIER_EITHER_, TIER_KEY_(CLASS), &block))
          block = tier_cache_take(&cache, CLASS);
        CHECK(block ? in_cache[index_of(block)] : held == sunk);
        if (block) in_cache[index_of(block)] = false, held--;
      }
      CHECK(tier_cache_count(&cache, CLASS) == held - sunk);
      size_t page = tier_cache_loaded(&cache, CLASS).blocks ? sizeof(tier_magazine) : 0;
      CHECK((held - sunk) * 16 + page <= cache.granted && cache.granted <= ceilings[c]);
    }
    tier_cache_reset(&cache, sink);
    CHECK(held == sunk && cache.granted == 0 && budget.charged == 0);
  }
}

LAYER_TEST(Cache, HoveringAtTheEndOfAMagazineStaysOnTheFastPath) {
  open_cache(SIZE_MAX);
  fill_magazine(TIER_MAGAZINE_SLOTS);
  for (int round = 0; round < 100; round++) {
    void *blocks[4];
    for (size_t i = 0; i < 4; i++)
      CHECK(tier_pop_key_(&bins, TIER_EITHER_, TIER_KEY_(CLASS), &blocks[i]));
    for (size_t i = 0; i < 4; i++) CHECK(!put(index_of(blocks[i])));
  }
}

LAYER_TEST(Cache, ABlockInAMagazineIsNotTouched) {
  open_cache(SIZE_MAX);
  fill_magazine(1);
  void *forbidden = (void *)TIER_PAGE;
  void *block = NULL;
  CHECK(tier_push_warily_(&bins, TIER_EITHER_, TIER_KEY_(CLASS), forbidden));
  CHECK(!tier_push_warily_(&bins, TIER_EITHER_, TIER_KEY_(CLASS), forbidden));
  CHECK(tier_cache_has_last(&cache, CLASS, forbidden));
  while (bins.bin[CLASS].head) tier_cache_take(&cache, CLASS);
  CHECK(tier_pop_key_(&bins, TIER_EITHER_, TIER_KEY_(CLASS), &block) && block == forbidden);
}

LAYER_TEST(Cache, AClassThatGoesUnusedLosesItsCapacity) {
  open_cache(SIZE_MAX);
  for (size_t i = 0; i < 100; i++) put(i);
  tier_cache_flush(&cache, sink);
  CHECK(sunk == 100 && cache.granted > 0);
  tier_cache_flush(&cache, sink);
  CHECK(cache.granted == 0);
}

static bool can_fence(void) {
  if (!tier_reclaim_fence()) layer_test_skip("there is no membarrier here");
  return tier_reclaim_fence();
}

static size_t sunk_before;

static void fill_and_close(void) {
  open_cache(SIZE_MAX);
  for (size_t i = 0; i < 100; i++) put(i);
  tier_reclaim_close(&cache);
  sunk_before = sunk;
}

/* Runs the passes from `first` to below `end`, each time with as little work as will do. */
static void visit(size_t first, size_t end) {
  for (size_t pass = first; pass < end; pass++) {
    while (tier_reclaim_visit(&cache, pass, sink, &(tier_work){1}) == TIER_VISIT_UNFINISHED)
      continue;
  }
}

/* Applies the first step of a call, and reclaims. Returns the blocks left. */
static size_t left_after_reclaim(intptr_t room_change, bool busy) {
  fill_and_close();
  bins.bin[CLASS].room += room_change;
  cache.busy = busy;
  visit(1, TIER_RECLAIM_PASSES);
  return 100 - sunk;
}

LAYER_TEST(Cache, ReclaimTakesAListOnlyIfNoCallIsPartWayThroughIt) {
  if (!can_fence()) return;
  CHECK(left_after_reclaim(1, false) > 0);  /* a pop */
  CHECK(left_after_reclaim(-1, false) > 0); /* a push */
  CHECK(left_after_reclaim(0, true) > 0);   /* a slow path */
  CHECK(left_after_reclaim(0, false) == 0 && cache.granted == 0);
  void *block;
  CHECK(!tier_pop_key_(&bins, TIER_EITHER_, TIER_KEY_(CLASS), &block));
  CHECK(!tier_push_key_(&bins, TIER_EITHER_, TIER_KEY_(CLASS), memory[BLOCKS - 1]));
}

LAYER_TEST(Cache, APopThatEndsBetweenTwoPassesIsNeverFollowed) {
  if (!can_fence()) return;
  for (size_t pass = 2; pass < TIER_RECLAIM_PASSES; pass++) {
    fill_and_close();
    tier_bin_ *bin = &bins.bin[CLASS];
    bin->room++;
    visit(1, pass);
    void *popped = bin->head;
    bin->head = tier_block_next(popped, NULL);
    tier_block_link(popped, (void *)1, NULL); /* its new owner's data */
    visit(pass, TIER_RECLAIM_PASSES);
    CHECK(sunk == sunk_before);
  }
}

LAYER_TEST(Cache, AnOwnerThatReopensLeavesTheRound) {
  fill_and_close();
  visit(1, TIER_RECLAIM_PASSES - 1);
  tier_cache_reopen(&cache);
  visit(TIER_RECLAIM_PASSES - 1, TIER_RECLAIM_PASSES);
  CHECK(sunk == sunk_before);
}

/* The owner has done part of a call on the magazine when its cache is reclaimed, and the rest
 * afterwards. Each is a change of `top`. */
static void reclaim_around_a_call(ptrdiff_t before, bool pushing, ptrdiff_t after) {
  open_cache(SIZE_MAX);
  size_t count = fill_magazine(10);
  tier_loaded_ *loaded = &cache.loaded[CLASS];
  if (pushing) *loaded->top = memory[count], in_cache[count] = after > 0, count += (size_t)after;
  loaded->top += before;
  if (before + after < 0) sink_one(*loaded->top); /* the pop succeeds */
  tier_reclaim_close(&cache);
  visit(1, TIER_RECLAIM_PASSES);
  loaded->top += after;
  CHECK(tier_cache_count(&cache, CLASS) == (size_t)after && sunk + (size_t)after == count);
  tier_cache_reopen(&cache);
  tier_cache_reset(&cache, sink);
  CHECK(sunk == count);
}

LAYER_TEST(Cache, ReclaimLeavesEachBlockOfAMagazineWithOneOwner) {
  if (!can_fence()) return;
  reclaim_around_a_call(0, false, 0);  /* no call */
  reclaim_around_a_call(-1, false, 0); /* a pop that passed the gate */
  reclaim_around_a_call(-1, false, 1); /* one that fails there */
  reclaim_around_a_call(0, true, 1);   /* a push that passed */
  reclaim_around_a_call(0, true, 0);   /* one that fails */
}
