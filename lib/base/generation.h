/* Tells the child of a fork from its parent. A fork takes none of our locks, so no thread ever
 * waits for a forking one. Instead the child begins a new generation, and lock.c repairs each lock
 * that it then finds held by a thread of an older one. */
#ifndef TIERALLOC_LIB_BASE_GENERATION_H
#define TIERALLOC_LIB_BASE_GENERATION_H

#include "lib/base/util.h"

/* The generation in the high half, and the forks that are under way in the low half. */
extern uint64_t tier_generation_state;

uint32_t tier_generation_during_fork(void);

/* Any thread. It is right in a child even before our handler has run there: other libraries'
 * handlers may come first, and may allocate. */
static inline uint32_t tier_generation(void) {
  uint64_t state = TIER_PEEK(tier_generation_state); /* it orders nothing unless a fork is on */
  return (uint32_t)state ? tier_generation_during_fork() : (uint32_t)(state >> 32);
}

/* The three fork handlers' parts. */
void tier_generation_before_fork(void);
void tier_generation_in_parent(void);
void tier_generation_in_child(void);

#endif
