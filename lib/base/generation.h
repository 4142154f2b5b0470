/* Tells the child of a fork from its parent. A fork takes none of our locks, so no allocation
 * waits for one. Instead the child begins a new generation, and lock.c repairs each lock
 * that it then finds held by a thread of an older one. */
#ifndef TIERALLOC_LIB_BASE_GENERATION_H
#define TIERALLOC_LIB_BASE_GENERATION_H

#include "lib/base/util.h"

/* The generation in the high half, and the forks that are under way in the low half. */
extern __attribute__((visibility("hidden"))) uint64_t tier_generation_state;

uint32_t tier_generation_during_fork(void);

/* Any thread. It is right in a child even before our handler has run there: other libraries'
 * handlers may come first, and may allocate. */
static inline uint32_t tier_generation(void) {
  uint64_t state = TIER_PEEK(tier_generation_state); /* it orders nothing unless a fork is on */
  return (uint32_t)state ? tier_generation_during_fork() : (uint32_t)(state >> 32);
}

/* Around work that changes a heap only in order to read it, so that no child pays for a reader. The
 * work and a fork take turns. Either waits about a second at most, since the other may need a lock
 * of the program's that it holds. No lock held. The second takes what the first returned. */
uint32_t tier_generation_hold_forks(void);
void tier_generation_allow_forks(uint32_t generation);

/* The three fork handlers' parts. */
void tier_generation_before_fork(void);
void tier_generation_in_parent(void);
void tier_generation_in_child(void);

#endif
