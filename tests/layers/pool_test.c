#include "lib/pool/pool.h"

#include "lib/pool/classic.h"
#include "lib/pool/shelf.h"
#include "lib/pool/span.h"
#include "tests/layers/layer_test.h"
#include "tests/layers/page_heap.h"
#include "tests/support/random.h"

static tier_pages *pages;

static tier_pool *open_pool(fake_source *fake) {
  pages = open_pages(fake);
  tier_arena *arena = pages->pool->arena;
  tier_pool *pool = tier_arena_alloc(arena, sizeof *pool);
  pool->chunks = pages->pool;
  for (size_t i = 0; i < 2; i++)
    tier_pool_add_shard(pool, i, tier_arena_alloc(arena, sizeof(tier_pool_shard)));
  return pool;
}

/* All the blocks of a new full-length span. */
static tier_batch whole_span(tier_pool *pool, size_t shard, size_t k) {
  tier_page_request request = pages_request(tier_span_pages(tier_class_size(k), SIZE_MAX));
  request.size_class = k;
  request.shard = shard;
  return tier_pool_add_span(pool, shard, serve_pages(pages, &request), false, SIZE_MAX);
}

static tier_batch take(tier_pool *pool, size_t shard, size_t k, size_t want) {
  return tier_pool_take(pool, shard, k, want, &(size_t){0});
}

static void sweep(tier_pool *pool, size_t k, bool now) {
  size_t spans = pool->shards[0]->classes[k].partial_spans;
  tier_pool_sweep(pool, 0, k, now, &spans, &(tier_work){TIER_WORK_UNLIMITED});
}

static void put_one(tier_pool *pool, size_t k, void *block) {
  tier_block_link(block, NULL, NULL);
  tier_pool_put(pool, k, block);
}

LAYER_TEST(Pool, ShuffledBlocksComeBackInAddressOrderInEveryClass) {
  static void *blocks[8192];
  fake_source fake;
  tier_pool *pool = open_pool(&fake);
  uint64_t seed = 4;
  for (size_t k = 1; k < TIER_SMALL_CLASSES; k++) {
    tier_batch all = whole_span(pool, 0, k);
    size_t size = tier_class_size(k);
    CHECK(all.count * size == pool->shards[0]->classes[k].pages * TIER_PAGE); /* no waste */
    for (size_t i = 1; i < all.count; i++) blocks[i - 1] = (char *)all.head + i * size;
    random_shuffle_blocks(&seed, blocks, all.count - 1);
    for (size_t i = 0; i + 1 < all.count; i++) put_one(pool, k, blocks[i]);
    tier_batch again = take(pool, 0, k, SIZE_MAX);
    CHECK(again.count == all.count - 1);
    char *expected = all.head;
    for (void *p = again.head; p; p = tier_block_next(p, NULL)) CHECK(p == (expected += size));
    tier_block_link(all.head, again.head, NULL);
    tier_pool_put(pool, k, all.head);
    CHECK(pages->used[k] == 0); /* the empty span can change class */
  }
  close_pages(pages);
}

LAYER_TEST(Pool, BlocksReturnToTheShardThatCarvedThem) {
  fake_source fake;
  tier_pool *pool = open_pool(&fake);
  void *first = whole_span(pool, 0, 8).head;
  void *second = whole_span(pool, 1, 8).head;
  tier_block_link(second, first, NULL);
  tier_block_link(first, NULL, NULL);
  tier_pool_put(pool, 8, second);
  CHECK(take(pool, 0, 8, 9).head == first && take(pool, 1, 8, 9).head == second);
  close_pages(pages);
}

LAYER_TEST(Pool, SweepPurgesAroundALiveBlockOnce) {
  fake_source fake;
  tier_pool *pool = open_pool(&fake);
  tier_batch all = whole_span(pool, 0, 8);
  tier_pool_put(pool, 8, tier_block_next(all.head, NULL));
  *(size_t *)all.head = 77;
  sweep(pool, 8, false);
  CHECK(fake.purged == 0); /* it has not been left alone yet */
  sweep(pool, 8, false);
  sweep(pool, 8, true);
  CHECK(fake.purged == 15 * TIER_PAGE && *(size_t *)all.head == 77);
  CHECK(take(pool, 0, 8, SIZE_MAX).count == all.count - 1);
  CHECK(pool->shards[0]->purged_pages == 0);
  close_pages(pages);
}

LAYER_TEST(Pool, ShelfIsLastInFirstOut) {
  tier_arena *arena = tier_arena_create(false, false);
  tier_shelf shelf = {0};
  char blocks[2];
  CHECK(tier_shelf_put(&shelf, arena, 2, (tier_batch){&blocks[0], 3}));
  CHECK(tier_shelf_put(&shelf, arena, 2, (tier_batch){&blocks[1], 4}) && shelf.bytes == 7 * 16);
  CHECK(tier_shelf_take(&shelf, 2).count == 4 && tier_shelf_take(&shelf, 2).head == &blocks[0]);
  CHECK(!tier_shelf_take(&shelf, 2).head && shelf.bytes == 0);
  tier_arena_destroy(arena);
}

LAYER_TEST(Pool, ClassicServesFiledBlocksBetweenTheStepsOfDecay) {
  enum { COUNT = 20000, STEP = 200 };
  static size_t *blocks[COUNT];
  fake_source fake;
  fake_source_init(&fake, 0);
  tier_classic pool = {0};
  tier_classic_init(&pool, &fake.level, NULL);
  uint64_t seed = 7;
  for (size_t i = 0; i < COUNT; i++) blocks[i] = tier_classic_take(&pool, 4, 1, TIER_USUAL).head;
  random_shuffle_blocks(&seed, (void **)blocks, COUNT);
  for (size_t i = 0; i < COUNT; i++) tier_classic_put(&pool, 4, blocks[i]);
  size_t held = fake.held, bytes = SIZE_MAX;
  while (pool.filed[4] < COUNT / 2) {
    size_t filed = pool.filed[4];
    CHECK(!tier_classic_decay(&pool, &bytes, &(tier_work){STEP}) && pool.filed[4] - filed <= STEP);
  }
  for (size_t i = 0; i < COUNT; i++) {
    blocks[i] = tier_classic_take(&pool, 4, 1, TIER_USUAL).head;
    blocks[i][1] = i;
  }
  CHECK(fake.held == held);
  while (!tier_classic_decay(&pool, &bytes, &(tier_work){STEP})) continue;
  CHECK(fake.held == held);
  for (size_t i = 0; i < COUNT; i++) {
    CHECK(blocks[i][1] == i);
    tier_classic_put(&pool, 4, blocks[i]);
  }
  for (bytes = SIZE_MAX; !tier_classic_decay(&pool, &bytes, &(tier_work){STEP});) continue;
  CHECK(fake.held == 0 && pool.blocks[4] == 0 && pool.total == 0);
  tier_classic_destroy(&pool);
}

/* Frees all blocks but the first, and one of them again, with or without a decay between. */
static void decay_after_a_double_free(bool filed_first) {
  enum { COUNT = 40, STEP = 20 };
  fake_source fake;
  fake_source_init(&fake, 0);
  tier_classic pool = {0};
  tier_classic_init(&pool, &fake.level, NULL);
  void *blocks[COUNT];
  for (size_t i = 0; i < COUNT; i++) blocks[i] = tier_classic_take(&pool, 4, 1, TIER_USUAL).head;
  for (size_t i = 1; i < COUNT; i++) tier_classic_put(&pool, 4, blocks[i]);
  size_t bytes = SIZE_MAX;
  while (filed_first && !tier_classic_decay(&pool, &bytes, &(tier_work){STEP})) continue;
  tier_block_link(blocks[COUNT - 3], NULL, NULL);
  tier_classic_put(&pool, 4, blocks[COUNT - 3]);
  for (bytes = SIZE_MAX; !tier_classic_decay(&pool, &bytes, &(tier_work){STEP});) continue;
}

static void free_a_listed_block(void) { decay_after_a_double_free(false); }
static void free_a_filed_block(void) { decay_after_a_double_free(true); }

LAYER_TEST(Pool, ClassicDecayNamesADoubleFree) {
  layer_test_expect_death(free_a_listed_block, "double free: address 0x");
  layer_test_expect_death(free_a_filed_block, "double free: address 0x");
}

LAYER_TEST(Pool, ClassicReleasesOnlyWhollyFreeChunks) {
  fake_source fake;
  fake_source_init(&fake, 0);
  tier_classic pool = {0};
  tier_classic_init(&pool, &fake.level, NULL);
  tier_batch first = tier_classic_take(&pool, 4, 20, TIER_USUAL);
  tier_batch second = tier_classic_take(&pool, 4, 20, TIER_USUAL);
  CHECK(fake.held == 1280 && (char *)second.head == (char *)first.head + 640);
  CHECK(tier_classic_take(&pool, 4, 1, TIER_USUAL).count == 1 && fake.held == 1280 + 1360);
  tier_classic_put(&pool, 4, first.head);
  tier_classic_trim(&pool);
  CHECK(fake.held == 1280 + 1360);
  tier_classic_put(&pool, 4, second.head);
  tier_classic_trim(&pool);
  CHECK(fake.held == 1360 && tier_classic_free_blocks(&pool, 4) == 19);
  tier_classic_destroy(&pool);
}
