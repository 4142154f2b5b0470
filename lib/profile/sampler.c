/* The chosen bytes are a Poisson process: the gaps between them are exponential. The arithmetic is
 * done here because the library does not link libm. */
#include "lib/profile/sampler.h"

#include <time.h>

#include "lib/base/kernel.h"

#define LN_2 0.6931471805599453

/* Longer than any program allocates, and safe to convert from a double. */
#define ENDLESS (SIZE_MAX / 4)

int64_t tier_sampler_rate = TIER_SETTING_OFF;

/* Its address differs from run to run. */
uint64_t tier_sampler_random = (uintptr_t)&tier_sampler_random;

/* splitmix64. Relaxed: each draw needs only a number of its own. */
static uint64_t next_random(void) {
  uint64_t x = __atomic_add_fetch(&tier_sampler_random, 0x9e3779b97f4a7c15U, __ATOMIC_RELAXED);
  x = (x ^ x >> 30) * 0xbf58476d1ce4e5b9U;
  x = (x ^ x >> 27) * 0x94d049bb133111ebU;
  return x ^ x >> 31;
}

/* Siblings differ in their ids, or in the time if each has a pid namespace. Relaxed: it does no
 * harm if two threads both do this. */
static void reseed_after_fork(void) {
  static uint32_t seeded_in;
  uint32_t generation = tier_generation();
  if (TIER_PEEK(seeded_in) == generation) return;
  struct timespec now = {0, 0};
  TIER_SYSCALL(SYS_clock_gettime, CLOCK_MONOTONIC, &now);
  uint64_t pid = (uint64_t)TIER_SYSCALL(SYS_getpid, 0);
  uint64_t time = (uint64_t)now.tv_sec * 1000000000 + (uint64_t)now.tv_nsec;
  TIER_POKE(tier_sampler_random, next_random() ^ pid << 40 ^ time);
  TIER_POKE(seeded_in, generation);
}

/* -ln(bits / 2^64), to seven digits. */
static double minus_log(uint64_t bits) {
  int zeros = __builtin_clzll(bits | 1);
  double fraction = (double)((bits | 1) << zeros >> 11) * 0x1p-53; /* from 1/2 up to 1 */
  double z = (1 - fraction) / (1 + fraction);
  double sum = 0;
  for (int n = 13; n > 0; n -= 2) sum = sum * z * z + 1.0 / n;
  return zeros * LN_2 + 2 * z * sum;
}

/* 1 - e^-x: the chance that a block of x mean gaps has a chosen byte. */
static double chance(double x) {
  int halvings = 0;
  for (; x > 0x1p-10; halvings++) x /= 2;
  double p = x * (1 - x / 2 * (1 - x / 3));
  while (halvings-- > 0) p *= 2 - p;
  return p;
}

static size_t draw_gap(int64_t rate) {
  if (rate == TIER_SETTING_OFF) return ENDLESS;
  if (rate == 1) return 0;
  reseed_after_fork();
  double gap = minus_log(next_random()) * (double)rate;
  return gap < (double)ENDLESS ? (size_t)gap : ENDLESS;
}

static uint64_t rounded(double x) { return x < 0x1p62 ? (uint64_t)(x + 0.5) : UINT64_C(1) << 62; }

bool tier_sampler_choose(tier_sampler *sampler, size_t size, tier_weight *weight) {
  int64_t rate = TIER_PEEK(tier_sampler_rate);
  uint64_t stamp = tier_sampler_stamp(rate);
  if (sampler->stamp != stamp) {
    sampler->stamp = stamp;
    sampler->left = draw_gap(rate);
  }
  if (size < sampler->left) {
    tier_sampler_pass(sampler, size);
    return false;
  }
  sampler->left = draw_gap(rate);
  if (rate == TIER_SETTING_OFF) return false;
  double objects = rate == 1 ? 1 : 1 / chance(((double)size + 1) / (double)rate);
  *weight = (tier_weight){rounded(objects * (double)size), rounded(objects * TIER_OBJECT_PARTS)};
  return true;
}
