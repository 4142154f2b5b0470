/* Chooses the allocations to sample. Every byte is as likely to be chosen as any other, whatever
 * came before it, so no size and no pattern is favoured. A sampler belongs to one thread. */
#ifndef TIERALLOC_LIB_PROFILE_SAMPLER_H
#define TIERALLOC_LIB_PROFILE_SAMPLER_H

#include <tieralloc/tieralloc.h>

#include "lib/base/generation.h"
#include "lib/base/settings.h"

/* All zero is a new sampler. */
typedef struct tier_sampler {
  size_t left;    /* the bytes that will pass before the next chosen one */
  uint64_t stamp; /* of when `left` was drawn */
} tier_sampler;

/* Objects are counted in parts, since a sample seldom stands for a whole number of them. */
enum { TIER_OBJECT_PARTS = 1024 };

/* What samples stand for. */
typedef struct tier_weight {
  uint64_t bytes;
  uint64_t parts;
} tier_weight;

/* The mean gap in bytes, or TIER_SETTING_OFF. */
extern __attribute__((visibility("hidden"))) int64_t tier_sampler_rate;

/* The random state of all samplers, since thread-local space is scarce. Tests set it. */
extern __attribute__((visibility("hidden"))) uint64_t tier_sampler_random;

/* It changes with the rate and in the child of a fork, which must not share its parent's gap. A
 * gap may be drawn again at any time without favouring any byte. */
static inline uint64_t tier_sampler_stamp(int64_t rate) {
  return (uint64_t)rate ^ TIER_PEEK(tier_generation_state);
}

/* Whether an allocation needs tier_sampler_choose. If not, tier_sampler_pass will do. */
static inline bool tier_sampler_is_due(const tier_sampler *sampler, size_t size) {
  return TIER_UNLIKELY_(size >= sampler->left) ||
         TIER_UNLIKELY_(sampler->stamp != tier_sampler_stamp(TIER_PEEK(tier_sampler_rate)));
}

/* A block counts one byte more than its size, so that empty ones are sampled too. */
static inline void tier_sampler_pass(tier_sampler *sampler, size_t size) {
  sampler->left -= size + 1;
}

/* Counts an allocation. If it is to be sampled, gives true and its weight. */
bool tier_sampler_choose(tier_sampler *sampler, size_t size, tier_weight *weight);

#endif
