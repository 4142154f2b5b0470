#include "lib/level_one/direct.h"
#include "lib/level_one/oom.h"
#include "tests/layers/fake_source.h"
#include "tests/layers/layer_test.h"

LAYER_TEST(LevelOne, LimitIsKeptWithoutAskingTheSource) {
  fake_source fake;
  fake_source_init(&fake, 10000);
  void *p = tier_level_one_acquire(&fake.level, 6000, 8);
  CHECK(p && !tier_level_one_acquire(&fake.level, 4001, 8) && fake.calls == 1);
  tier_level_one_release(&fake.level, p, 6000, 6000);
  CHECK(fake.level.held == 0 && fake.level.peak_held == 6000 && fake.level.given_back == 6000);
}

LAYER_TEST(LevelOne, DestroyReleasesLiveDirectBlocks) {
  fake_source fake;
  fake_source_init(&fake, 0);
  tier_direct direct = {0};
  tier_direct_init(&direct, &fake.level);
  for (size_t size = 1; size <= 500; size++) {
    void *p = tier_direct_alloc(&direct, size, 8);
    if (size % 2) tier_direct_free(&direct, p, size);
  }
  CHECK(direct.in_use == 250 * 251 && fake.held == direct.in_use);
  tier_direct_destroy(&direct);
  CHECK(fake.held == 0);
}

static char trace[16];
static size_t traced;

static void *fail(tier_heap *heap, const void *request, tier_effort effort) {
  (void)heap, (void)request;
  trace[traced++] = (char)('0' + effort);
  return NULL;
}

static bool retry_once(void *context, tier_heap *heap, size_t n) {
  (void)context, (void)heap;
  trace[traced++] = 'h';
  return traced < n;
}

LAYER_TEST(LevelOne, EveryEffortComesBeforeEachCallOfTheHandler) {
  tier_heap heap = {.policy = &(tier_policy){0}, .handler = {retry_once, NULL}};
  traced = 0;
  CHECK(!tier_oom_persist(&heap, 5, fail, NULL));
  CHECK(__builtin_strcmp(trace, "012h012h") == 0);
}
