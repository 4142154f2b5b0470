#include "lib/profile/sampler.h"

#include <math.h>
#include <sys/wait.h>
#include <unistd.h>

#include "tests/support/require.h"

static void set_rate(int64_t rate) { tier_sampler_rate = rate; }

typedef struct tally {
  double bytes;
  double objects;
  size_t samples;
} tally;

static void allocate(tier_sampler *sampler, size_t size, tally *tally) {
  tier_weight weight;
  if (!tier_sampler_is_due(sampler, size)) {
    tier_sampler_pass(sampler, size);
    return;
  }
  if (!tier_sampler_choose(sampler, size, &weight)) return;
  tally->bytes += (double)weight.bytes;
  tally->objects += (double)weight.parts / TIER_OBJECT_PARTS;
  tally->samples++;
}

static bool is_near(double value, double expected, double share) {
  return fabs(value - expected) <= expected * share;
}

/* One round is exactly as long as the rate, so a sampler with a fixed gap would see one size. */
static void every_size_in_a_repeating_pattern_is_estimated(void) {
  enum { ROUNDS = 1000000 };
  static const size_t sizes[] = {0, 1, 24, 227};
  set_rate(256);
  tier_sampler sampler = {0};
  tally tallies[4] = {{0}};
  for (size_t i = 0; i < 4 * ROUNDS; i++) allocate(&sampler, sizes[i % 4], &tallies[i % 4]);
  for (size_t i = 0; i < 4; i++) {
    REQUIRE(is_near(tallies[i].objects, ROUNDS, 0.05));
    REQUIRE(is_near(tallies[i].bytes, (double)ROUNDS * sizes[i], 0.05));
  }
}

static void blocks_around_the_rate_are_estimated(void) {
  enum { COUNT = 200000 };
  set_rate(512 * TIER_KIB);
  for (size_t size = 64 * TIER_KIB; size <= 8 * TIER_MIB; size *= 2) {
    tier_sampler sampler = {0};
    tally tally = {0};
    for (size_t i = 0; i < COUNT; i++) allocate(&sampler, size, &tally);
    double chance = -expm1(-(double)(size + 1) / (512 * TIER_KIB));
    REQUIRE(is_near((double)tally.samples, COUNT * chance, 0.02));
    REQUIRE(is_near(tally.bytes, (double)tally.samples * size / chance, 1e-6));
  }
}

static void a_thread_that_allocates_once_is_not_favoured_or_missed(void) {
  set_rate(4096);
  tally tally = {0};
  for (int i = 0; i < 200000; i++) allocate(&(tier_sampler){0}, 500, &tally);
  REQUIRE(is_near(tally.objects, 200000, 0.02));
}

static void a_change_of_rate_acts_at_once(void) {
  tier_sampler sampler = {0};
  tally tally = {0};
  set_rate(INT64_MAX - 1);
  allocate(&sampler, 8, &tally);
  set_rate(TIER_SETTING_OFF);
  for (int i = 0; i < 100; i++) allocate(&sampler, SIZE_MAX / 2, &tally);
  REQUIRE(tally.samples == 0);
  set_rate(1);
  for (size_t size = 0; size < 100; size++) allocate(&sampler, size, &tally);
  REQUIRE(tally.samples == 100 && tally.objects == 100 && tally.bytes == 4950);
}

static void a_huge_block_stands_for_itself(void) {
  set_rate(2);
  tally tally = {0};
  allocate(&(tier_sampler){0}, (size_t)1 << 46, &tally);
  REQUIRE(tally.objects == 1 && tally.bytes == 0x1p46);
}

static void forked_workers_choose_differently(void) {
  enum { WORKERS = 3 };
  set_rate((int64_t)1 << 50);
  tier_sampler sampler = {0};
  tally tally = {0};
  allocate(&sampler, 8, &tally);
  int ends[2];
  REQUIRE(pipe(ends) == 0);
  size_t gaps[WORKERS];
  for (size_t i = 0; i < WORKERS; i++) {
    tier_generation_before_fork();
    if (fork() == 0) {
      tier_generation_in_child();
      allocate(&sampler, 8, &tally);
      _exit(write(ends[1], &sampler.left, sizeof sampler.left) < 0);
    }
    tier_generation_in_parent();
    REQUIRE(wait(NULL) > 0 && read(ends[0], &gaps[i], sizeof gaps[i]) == sizeof gaps[i]);
    for (size_t j = 0; j < i; j++) REQUIRE(gaps[i] != gaps[j]);
  }
}

int main(void) {
  tier_sampler_random = 1;
  every_size_in_a_repeating_pattern_is_estimated();
  blocks_around_the_rate_are_estimated();
  a_thread_that_allocates_once_is_not_favoured_or_missed();
  a_change_of_rate_acts_at_once();
  a_huge_block_stands_for_itself();
  forked_workers_choose_differently();
}
