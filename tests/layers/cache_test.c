#include "lib/cache/cache.h"

#include "lib/cache/reclaim.h"
#include "tests/layers/layer_test.h"
#include "tests/support/random.h"

enum { CLASS = 2, BLOCKS = 6000 };

/* A cache on a fake of all below it: an array that says who has each block. */
static tier_bins_ bins;
static tier_budget budget;
static tier_cache cache;
static void *memory[BLOCKS][2];
static bool in_cache[BLOCKS];
static size_t sunk;

static void open_cache(size_t ceiling) {
  bins = (tier_bins_){0};
  budget = (tier_budget){.shared = true, .ceiling = ceiling, .caches = 1};
  cache = (tier_cache){.bins = &bins, .budget = &budget};
  __builtin_memset(in_cache, 0, sizeof in_cache);
  sunk = 0;
}

static size_t index_of(void *block) { return (size_t)((void *(*)[2])block - memory); }

static void sink(void *context, size_t k, tier_batch batch) {
  (void)context;
  for (void *block = batch.head; block;
       block = tier_block_next(block, NULL), batch.count--, sunk++) {
    CHECK(k == CLASS && in_cache[index_of(block)]);
    in_cache[index_of(block)] = false;
  }
  CHECK(batch.count == 0);
}

/* Returns whether it took the slow path. */
static bool put(size_t i) {
  in_cache[i] = true;
  if (tier_push_key_(&bins, true, TIER_KEY_(CLASS), memory[i])) return false;
  sink(NULL, CLASS, tier_cache_put(&cache, CLASS, memory[i]));
  return true;
}

LAYER_TEST(Cache, RandomCallsLoseNothingAndKeepToTheBudget) {
  static const size_t ceilings[] = {0, 1000, 10000, SIZE_MAX};
  uint64_t seed = 5;
  for (size_t c = 0; c < 4; c++) {
    open_cache(ceilings[c]);
    size_t held = 0; /* plus `sunk` */
    for (size_t round = 0; round < 60000; round++) {
      size_t i = random_below(&seed, BLOCKS);
      if (random_below(&seed, 10) < (round / 10000 % 2 ? 3 : 9) && !in_cache[i]) {
        put(i);
        held++;
      } else {
        void *block = tier_cache_take(&cache, CLASS);
        CHECK(block ? in_cache[index_of(block)] : held == sunk);
        if (block) in_cache[index_of(block)] = false, held--;
      }
      CHECK(tier_cache_count(&cache, CLASS) == held - sunk);
      CHECK((held - sunk) * 16 <= cache.granted && cache.granted <= ceilings[c]);
    }
    tier_cache_reset(&cache, sink, NULL);
    CHECK(held == sunk && cache.granted == 0 && budget.charged == 0);
  }
}

LAYER_TEST(Cache, HoveringAtTheEndOfABatchSettlesOnTheFastPath) {
  open_cache(SIZE_MAX);
  size_t next = 0;
  while (!cache.classes[CLASS].spare) put(next++);
  size_t slow_paths = 0;
  for (int round = 0; round < 100; round++) {
    void *blocks[4];
    for (size_t i = 0; i < 4; i++) {
      if (tier_pop_key_(&bins, true, TIER_KEY_(CLASS), &blocks[i])) continue;
      blocks[i] = tier_cache_take(&cache, CLASS);
      slow_paths++;
    }
    for (size_t i = 0; i < 4; i++) slow_paths += put(index_of(blocks[i]));
  }
  CHECK(slow_paths == 1);
}

LAYER_TEST(Cache, AClassThatGoesUnusedLosesItsCapacity) {
  open_cache(SIZE_MAX);
  for (size_t i = 0; i < 100; i++) put(i);
  tier_cache_flush(&cache, sink, NULL);
  CHECK(sunk == 100 && cache.granted > 0);
  tier_cache_flush(&cache, sink, NULL);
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
    while (tier_reclaim_visit(&cache, pass, sink, NULL, &(tier_work){1}) == TIER_VISIT_UNFINISHED)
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
  CHECK(!tier_pop_key_(&bins, true, TIER_KEY_(CLASS), &block));
  CHECK(!tier_push_key_(&bins, true, TIER_KEY_(CLASS), memory[BLOCKS - 1]));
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
