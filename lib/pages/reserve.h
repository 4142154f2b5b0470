/* How much free memory a program has shown that it wants again: what was given back early or lent,
 * and then had to be faulted in or borrowed. In pages. All zero is none. The caller locks. */
#ifndef TIERALLOC_LIB_PAGES_RESERVE_H
#define TIERALLOC_LIB_PAGES_RESERVE_H

#include "lib/base/util.h"

/* More than 1, so that a working set is learnt in few rounds of faults. */
enum { TIER_RESERVE_GAIN = 2 };

typedef struct tier_reserve {
  size_t given;  /* early, since the last decay */
  size_t wanted; /* others peek at it */
} tier_reserve;

static inline void tier_reserve_note_fresh(tier_reserve *reserve, size_t pages) {
  size_t regretted = tier_min(reserve->given, pages);
  reserve->given -= regretted;
  TIER_POKE(reserve->wanted, reserve->wanted + TIER_RESERVE_GAIN * regretted);
}

/* `unused` pages stayed free for a whole period. */
static inline void tier_reserve_decay(tier_reserve *reserve, size_t unused) {
  reserve->given = 0;
  TIER_POKE(reserve->wanted,
            reserve->wanted - tier_min(reserve->wanted, TIER_RESERVE_GAIN * unused));
}

#endif
