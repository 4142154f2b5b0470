/* Seeded random numbers that are the same on every platform (SplitMix64). */
#ifndef TESTS_SUPPORT_RANDOM_H
#define TESTS_SUPPORT_RANDOM_H

#include <stddef.h>
#include <stdint.h>

static inline uint64_t random_next(uint64_t *state) {
  uint64_t x = *state += 0x9e3779b97f4a7c15;
  x = (x ^ (x >> 30)) * 0xbf58476d1ce4e5b9;
  x = (x ^ (x >> 27)) * 0x94d049bb133111eb;
  return x ^ (x >> 31);
}

static inline size_t random_below(uint64_t *state, size_t bound) {
  return random_next(state) % bound;
}

/* A block size of at least 8: mostly small, sometimes any class, rarely above them all. */
static inline size_t random_size(uint64_t *state) {
  size_t kind = random_below(state, 256);
  return 8 + random_below(state, kind == 0 ? 300000 : kind < 16 ? 8192 : 200);
}

static inline void random_shuffle_blocks(uint64_t *state, void **blocks, size_t count) {
  for (; count > 1; count--) {
    size_t other = random_below(state, count);
    void *last = blocks[count - 1];
    blocks[count - 1] = blocks[other];
    blocks[other] = last;
  }
}

#endif
