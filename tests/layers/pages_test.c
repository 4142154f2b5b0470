#include "tests/layers/layer_test.h"
#include "tests/layers/page_heap.h"
#include "tests/support/random.h"

LAYER_TEST(Pages, GrowsByTwiceTheRequestAndASixteenth) {
  fake_source fake;
  tier_pages *pages = open_pages(&fake);
  CHECK(take_pages(pages, 256) && fake.last_asked == 512 * TIER_PAGE);
  CHECK(take_pages(pages, 256) && fake.calls == 1);
  CHECK(take_pages(pages, 100) && fake.last_asked == (200 + 512 / 16) * TIER_PAGE);
  close_pages(pages);
  CHECK(fake.held == 0);
}

LAYER_TEST(Pages, AsksForLessWhenRefused) {
  fake_source fake;
  tier_pages *pages = open_pages(&fake);
  fake.budget = 101 * TIER_PAGE;
  CHECK(take_pages(pages, 100) && take_pages(pages, 1) && !take_pages(pages, 1));
  close_pages(pages);
}

LAYER_TEST(Pages, FreedNeighboursCoalesceAndAreKnownToBeDirty) {
  fake_source fake;
  tier_pages *pages = open_pages(&fake);
  tier_run *runs[] = {take_pages(pages, 64), take_pages(pages, 16), take_pages(pages, 16)};
  char *start = runs[0]->start;
  tier_pages_free(pages, runs[0]);
  tier_pages_free(pages, runs[2]);
  tier_pages_free(pages, runs[1]);
  tier_page_request all = {.pages = 128, .least = 128};
  CHECK(tier_pages_alloc(pages, &all)->start == start && all.dirty == 96 * TIER_PAGE);
  close_pages(pages);
}

LAYER_TEST(Pages, DecayGivesBackOnlyWhatLayUnusedForAWholePeriod) {
  fake_source fake;
  tier_pages *pages = open_pages(&fake);
  tier_run *big = take_pages(pages, 200);
  CHECK(tier_pages_resize(pages, big, 1, 0));
  tier_pages_decay(pages);
  CHECK(fake.level.given_back == 0);
  tier_pages_free(pages, take_pages(pages, 50));
  tier_pages_decay(pages);
  CHECK(fake.level.given_back == 149 * TIER_PAGE);
  tier_pages_decay(pages);
  CHECK(fake.level.given_back == 199 * TIER_PAGE);
  close_pages(pages);
}

static void stamp(tier_run *run, size_t value) {
  for (char *p = run->start; p != tier_run_end(run); p += TIER_PAGE) *(size_t *)p = value;
}

/* The pages from byte `from` to page `count` all begin with `value`. */
static bool has_stamp(const tier_run *run, size_t from, size_t count, size_t value) {
  for (size_t page = from / TIER_PAGE; page < count; page++) {
    if (*(size_t *)(run->start + page * TIER_PAGE) != value) return false;
  }
  return true;
}

LAYER_TEST(Pages, RandomRunsNeverOverlapAndAllComeBack) {
  enum { SLOTS = 40 };
  fake_source fake;
  tier_pages *pages = open_pages(&fake);
  tier_run *runs[SLOTS] = {NULL};
  uint64_t seed = 3;
  for (int round = 0; round < 6000; round++) {
    size_t i = random_below(&seed, SLOTS);
    size_t count = 1 + random_below(&seed, 40);
    if (round % 1500 == 0) tier_pages_trim(pages);
    if (!runs[i]) {
      tier_page_request request = {count, count, .alignment = TIER_PAGE << random_below(&seed, 4)};
      runs[i] = tier_pages_alloc(pages, &request);
      CHECK(runs[i]->pages == count && (uintptr_t)runs[i]->start % request.alignment == 0);
      CHECK(has_stamp(runs[i], request.dirty, count, 0));
      stamp(runs[i], i + 1);
      continue;
    }
    CHECK(has_stamp(runs[i], 0, runs[i]->pages, i + 1));
    CHECK(tier_page_map_find(&pages->map, runs[i]->start) == runs[i]);
    if (round % 3 == 0 && tier_pages_resize(pages, runs[i], count, 0)) {
      stamp(runs[i], i + 1);
    } else {
      tier_pages_free(pages, runs[i]);
      runs[i] = NULL;
    }
  }
  for (size_t i = 0; i < SLOTS; i++) {
    if (runs[i]) tier_pages_free(pages, runs[i]);
  }
  tier_pages_trim(pages);
  CHECK(fake.held == 0 && pages->free_pages == 0 && pages->free_backed == 0);
  close_pages(pages);
}
