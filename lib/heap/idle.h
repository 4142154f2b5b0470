/* The account of idle memory: free pages that are resident, in whichever layer or shard. They count
 * against one allowance, and what is over it goes back. docs/design.md has the rule. Any thread,
 * holding no lock, and outside its cache, which may be NULL. Counts are in pages. */
#ifndef TIERALLOC_LIB_HEAP_IDLE_H
#define TIERALLOC_LIB_HEAP_IDLE_H

#include "lib/heap/core.h"

/* Adds up every shard's. */
size_t tier_idle_pages(const tier_core *core);

/* The most that may be idle now. */
size_t tier_idle_allowance(const tier_core *core);

/* Whether the shard can take so many new pages with none given back for them. */
bool tier_idle_has_room(tier_core *core, size_t shard, size_t pages);

/* The shard is about to touch `pages` new ones, in one of its stores; or with TIER_STORES, in a
 * solo block. */
void tier_idle_note_growth(tier_core *core, tier_cache *cache, size_t shard, size_t store,
                           size_t pages);

/* Blocks have come back to the shard. If the caller has just freed one of `pages`, undoing that is
 * work that it asked for. */
void tier_idle_note_free(tier_core *core, tier_cache *cache, size_t shard, size_t pages);

/* Dissolves some of the shard's blocks, in the hope of emptying spans; or returns false. */
bool tier_idle_loosen(tier_core *core, tier_cache *cache, size_t shard, tier_work *work);

/* A decay or a trim has ended, so what the heap still has is what it has used lately. */
void tier_idle_end_period(tier_core *core);

#endif
