/* Every access is relaxed: these words only share out names. */
#include "lib/profile/copies.h"

#include <dlfcn.h>
#include <tieralloc/tieralloc.h>

#include "lib/base/lock.h"

#pragma weak dlsym /* as in lib/api/pin.c */

typedef struct copies {
  const void *first_to_write;
  tier_signal_handler *handler;
  uint32_t joined;
  uint32_t others_writing;
} copies;

/* All use the one that the loader finds first. A program does not export its own, and so asks. */
TIER_API_ __attribute__((weak)) copies TIER_LAYOUT_(tier_copies);
static copies *all = &TIER_LAYOUT_(tier_copies);

#define QUOTED(name) #name
#define NAME_OF(symbol) QUOTED(symbol)

static bool has_heap;

bool tier_copies_join(void) {
  tier_lock_depth++; /* so the message of a search that fails is not sampled */
  copies *found = dlsym ? dlsym(RTLD_DEFAULT, NAME_OF(TIER_LAYOUT_(tier_copies))) : NULL;
  tier_lock_depth--;
  if (found) TIER_POKE(all, found);
  return __atomic_fetch_add(&all->joined, 1, __ATOMIC_RELAXED) == 0;
}

void tier_copies_note_heap(void) { TIER_POKE(has_heap, true); }

uint32_t tier_copies_number(void) {
  static uint32_t own;
  copies *shared = TIER_PEEK(all);
  if (!TIER_PEEK(has_heap) && TIER_PEEK(shared->joined) > 1) return 0;
  const void *first = NULL;
  __atomic_compare_exchange_n(&shared->first_to_write, &first, &own, false, __ATOMIC_RELAXED,
                              __ATOMIC_RELAXED);
  if (!first || first == &own) return 1;
  if (!TIER_PEEK(own))
    TIER_POKE(own, 2 + __atomic_fetch_add(&shared->others_writing, 1, __ATOMIC_RELAXED));
  return TIER_PEEK(own);
}

tier_signal_handler *tier_copies_exchange_handler(tier_signal_handler *own) {
  return __atomic_exchange_n(&TIER_PEEK(all)->handler, own, __ATOMIC_RELAXED);
}
