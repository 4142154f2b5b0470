/* The fast path: one pop or push on a freelist that belongs to the calling thread. */
#ifndef TIERALLOC_INTERNAL_BINS_H
#define TIERALLOC_INTERNAL_BINS_H

#include <stdbool.h>

#include "size_class.h"

/* The loaded list of one class. Between calls, `room` plus the list's length is its capacity. All
 * zero is a list that is both empty and full, so every call on it takes the slow path. */
typedef struct tier_bin_ {
  void *head;
  intptr_t room;
} tier_bin_;

enum { TIER_BIN_COUNT_ = 113 };

/* The part of a cache that inline code sees.
 *
 * `gate` is 0 or UINTPTR_MAX. A block's address must exceed it, so the test for NULL doubles as a
 * way for another thread to close the cache. Each call changes `room` before it reads the gate, and
 * `head` last: a call that is past the gate but not done shows as a length that disagrees with
 * `room`. That is how trim empties a sleeping thread's lists (see lib/cache/reclaim.c). */
typedef struct tier_bins_ {
  uintptr_t gate;
  struct tier_cache *cache; /* the rest, or NULL if these bins are a stand-in */
  tier_bin_ bin[TIER_BIN_COUNT_];
} tier_bins_;

/* Stands in for every cache that does not exist, so the fast path has no "initialised?" branch.
 * Its gate is closed, and its `room` counts mean nothing. */
TIER_EXTERN_ TIER_API_ tier_bins_ TIER_LAYOUT_(tier_closed_bins);

typedef void *__attribute__((may_alias)) tier_link_;

/* Orders the compiler only. The thread that closes a gate orders the CPUs, with membarrier. */
TIER_ALWAYS_ void tier_keep_order_(bool shared) {
  if (shared) __atomic_signal_fence(__ATOMIC_SEQ_CST);
}

/* Other threads read `room` and write `gate`, so these two are relaxed loads and stores; neither
 * publishes anything. Between compiler barriers a plain access of an aligned word is just that on
 * every supported CPU, and only the plain form does GCC fold into one instruction. */
TIER_ALWAYS_ intptr_t tier_add_room_(tier_bin_ *bin, intptr_t change) {
#ifdef TIER_THREAD_SANITIZER_
  intptr_t room = __atomic_load_n(&bin->room, __ATOMIC_RELAXED) + change;
  __atomic_store_n(&bin->room, room, __ATOMIC_RELAXED);
  return room;
#else
  return bin->room += change;
#endif
}

TIER_ALWAYS_ bool tier_passes_gate_(const tier_bins_ *bins, const void *p, bool shared) {
#ifdef TIER_THREAD_SANITIZER_
  return (uintptr_t)p > (shared ? __atomic_load_n(&bins->gate, __ATOMIC_RELAXED) : 0);
#else
  return (uintptr_t)p > (shared ? bins->gate : 0);
#endif
}

TIER_ALWAYS_ tier_bin_ *tier_bin_at_(tier_bins_ *bins, size_t key) {
  return (tier_bin_ *)(void *)((char *)bins->bin + key * (sizeof(tier_bin_) / TIER_KEY_(1)));
}

/* x86 adds up a bin's address for nothing in each instruction that uses it, but a compiler that
 * sees the same sum twice spends an instruction on keeping it. This hides from it that they are the
 * same. Returns the bin. */
TIER_ALWAYS_ tier_bin_ *tier_bin_anew_(tier_bins_ **bins, size_t *key) {
#ifdef __x86_64__
  if (!__builtin_constant_p(*key)) __asm__("" : "+r"(*bins), "+r"(*key));
#endif
  return tier_bin_at_(*bins, *key);
}

/* `*bins` and `*key` keep their values. A caller that has more to try after a miss should go on
 * with those, or the compiler would spend instructions on copies. */
TIER_ALWAYS_ bool tier_pop_keeping_(tier_bins_ **bins, bool shared, size_t *key, void **block) {
  if (shared) tier_add_room_(tier_bin_at_(*bins, *key), 1);
  tier_keep_order_(shared);
  void *p = tier_bin_anew_(bins, key)->head;
  if (TIER_UNLIKELY_(!tier_passes_gate_(*bins, p, shared))) {
    if (shared) tier_add_room_(tier_bin_anew_(bins, key), -1);
    return false;
  }
  /* With no gate to order, there is nothing to undo. */
  if (!shared) tier_add_room_(tier_bin_anew_(bins, key), 1);
  tier_bin_anew_(bins, key)->head = *(tier_link_ *)p;
  tier_keep_order_(shared); /* the list lets go of the block before the caller writes to it */
  *block = p;
  return true;
}

TIER_ALWAYS_ bool tier_pop_key_(tier_bins_ *bins, bool shared, size_t key, void **block) {
  return tier_pop_keeping_(&bins, shared, &key, block);
}

/* With `wary`, it refuses the block that was pushed last. */
TIER_ALWAYS_ bool tier_push_warily_(tier_bins_ *bins, bool shared, bool wary, size_t key, void *p) {
  tier_bin_ *bin = tier_bin_at_(bins, key);
  if (TIER_UNLIKELY_(!shared && !p)) return false;
  if (TIER_LIKELY_(tier_add_room_(bin, -1) >= 0)) {
    tier_keep_order_(shared);
    if (TIER_LIKELY_(tier_passes_gate_(bins, p, shared) && !(wary && bin->head == p))) {
      *(tier_link_ *)p = bin->head;
      tier_keep_order_(shared); /* the link is there before the list shows the block */
      bin->head = p;
      tier_keep_order_(shared);
      return true;
    }
  }
  __asm__("" : "+m"(bin->room)); /* forget the old value, so the hot path need not keep it */
  tier_add_room_(bin, 1);
  return false;
}

TIER_ALWAYS_ bool tier_push_key_(tier_bins_ *bins, bool shared, size_t key, void *p) {
  return tier_push_warily_(bins, shared, false, key, p);
}

/* False sends the caller to the slow path, with nothing changed. */
TIER_ALWAYS_ bool tier_pop_(tier_bins_ *bins, bool shared, size_t n, void **block) {
  return TIER_LIKELY_(n <= TIER_SMALL_MAX_) &&
         tier_pop_key_(bins, shared, tier_small_key_(n), block);
}

TIER_ALWAYS_ bool tier_push_(tier_bins_ *bins, bool shared, size_t n, void *p) {
  return TIER_LIKELY_(n <= TIER_SMALL_MAX_) && tier_push_key_(bins, shared, tier_small_key_(n), p);
}

#endif
