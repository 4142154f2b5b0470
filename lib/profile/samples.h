/* The sampled blocks that are live. Any thread; their lock is a leaf. */
#ifndef TIERALLOC_LIB_PROFILE_SAMPLES_H
#define TIERALLOC_LIB_PROFILE_SAMPLES_H

#include "lib/profile/sites.h"

typedef struct tier_sample {
  tier_site *site;
  tier_weight weight;
} tier_sample;

/* A hash table of chains, at most half as many samples as chains. Each chain has a word in the
 * filter, in which each of its samples sets one bit, so under 1% of other addresses get through.
 * A table that has been outgrown stays mapped, because a free may still be reading it. */
typedef struct tier_sample_table {
  size_t mask; /* one less than the number of chains */
  struct tier_sample_node **chains;
  uint64_t filter[];
} tier_sample_table;

#pragma GCC visibility push(hidden)
extern tier_sample_table *tier_samples_table;
extern size_t tier_samples_count;
extern uint64_t tier_samples_live_bytes; /* that the samples stand for, in all heaps */
#pragma GCC visibility pop

/* The table starts closed. While it is, it stays empty: samples that come are dropped. */
void tier_samples_open(void);
bool tier_samples_close_if_empty(void);

/* The factor is short enough to be part of an instruction. The product's middle bits mix best. */
static inline uint64_t tier_samples_hash(const void *p) { return (uintptr_t)p * 0x4f1bbcdd >> 22; }
static inline unsigned tier_samples_bit(const void *p) { return tier_samples_hash(p) % 64; }

static inline size_t tier_samples_index(const tier_sample_table *table, const void *p) {
  return tier_samples_hash(p) / 64 & table->mask;
}

/* False means that `p` is not sampled. It takes no lock. Whatever handed the block to the caller
 * also ordered its bit before this, and the bit is in every later table. */
static inline bool tier_samples_may_have(const void *p) {
  /* Acquire: the table was filled before it was published. */
  const tier_sample_table *table = __atomic_load_n(&tier_samples_table, __ATOMIC_ACQUIRE);
  return TIER_PEEK(table->filter[tier_samples_index(table, p)]) >> tier_samples_bit(p) & 1;
}

/* Samples `p`, which `heap` has just given to the call that returns to `caller`. `heap` only tells
 * heaps apart, for one may get its blocks from another. The caller holds no lock. Without memory
 * for it, a sample is dropped, here and below. */
void tier_samples_add(const void *heap, const char *heap_name, const void *p, tier_weight weight,
                      const void *caller);

/* Call it before the block is freed or moved. If there was a sample, gives true and a copy. */
bool tier_samples_remove(const void *heap, const void *p, tier_sample *sample);

/* Puts a removed sample back, for a block that has only moved or was not freed after all. */
void tier_samples_restore(const void *heap, const void *p, const tier_sample *sample);

/* Call it before the heap's memory is released. */
void tier_samples_remove_heap(const void *heap);

#endif
