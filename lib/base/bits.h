/* Ranges in an array of bits. A range is [from, to). */
#ifndef TIERALLOC_LIB_BASE_BITS_H
#define TIERALLOC_LIB_BASE_BITS_H

#include "lib/base/util.h"

/* The part of the range that lies in word `word`. */
static inline uint64_t tier_bits_mask(size_t word, size_t from, size_t to) {
  uint64_t mask = ~(uint64_t)0;
  if (word == from / 64) mask <<= from % 64;
  if (word == to / 64) mask &= ((uint64_t)1 << to % 64) - 1;
  return mask;
}

static inline size_t tier_bits_count(const uint64_t *bits, size_t from, size_t to) {
  size_t count = 0;
  for (size_t word = from / 64; word * 64 < to; word++) {
    uint64_t set = bits[word] & tier_bits_mask(word, from, to);
    count += set == ~(uint64_t)0 ? 64 : set ? (size_t)__builtin_popcountll(set) : 0;
  }
  return count;
}

static inline void tier_bits_fill(uint64_t *bits, size_t from, size_t to, bool value) {
  for (size_t word = from / 64; word * 64 < to; word++) {
    uint64_t mask = tier_bits_mask(word, from, to);
    bits[word] = value ? bits[word] | mask : bits[word] & ~mask;
  }
}

/* One past the last set bit of the range; `from` if there is none. */
static inline size_t tier_bits_end(const uint64_t *bits, size_t from, size_t to) {
  for (size_t word = (to + 63) / 64; word-- > from / 64;) {
    uint64_t set = bits[word] & tier_bits_mask(word, from, to);
    if (set) return word * 64 + 64 - (size_t)__builtin_clzll(set);
  }
  return from;
}

#endif
