/* Finding a shard memory, with reuse before growth. Any thread, holding no lock, and outside its
 * cache. Each call does a bounded amount of work. */
#ifndef TIERALLOC_LIB_HEAP_SUPPLY_H
#define TIERALLOC_LIB_HEAP_SUPPLY_H

#include "lib/heap/core.h"

/* The free pages that a heap's shards may keep for themselves in all, and so may its solo blocks.
 */
enum { TIER_RESERVE_PAGES = 32 * TIER_MIB / TIER_PAGE };

/* Says that the shard is in use, so that others leave it its share of the reserve. */
void tier_supply_note_activity(tier_core *core, size_t shard);

/* A run that is in memory already, from this shard or one with plenty, or NULL. `cache` is the
 * caller's, or NULL for shard 0. */
tier_run *tier_supply_reuse(tier_core *core, tier_cache *cache, tier_page_request *request);

/* A batch from another producer's depot, or none. Producers that take turns on the CPUs would
 * otherwise each come to hold enough for the whole queue that they feed. */
tier_batch tier_supply_share_batch(tier_core *core, size_t shard, size_t k);

/* Small blocks from a shard that has plenty, or, with more effort, from any that has one. */
tier_batch tier_supply_borrow_blocks(tier_core *core, size_t shard, size_t k, size_t want,
                                     tier_effort effort, size_t *regrown);

/* Any run, from a new chunk if need be, or NULL. */
tier_run *tier_supply_fresh(tier_core *core, size_t shard, tier_page_request *request,
                            tier_effort effort);

/* The shard is about to touch `bytes` of new memory. Gives back as much that is free but could not
 * serve, now or in its next calls. */
void tier_supply_make_room(tier_core *core, size_t shard, size_t bytes);

/* After a free of `freed` pages: gives back what the page heap has beyond its reserve. */
void tier_supply_shed(tier_core *core, tier_pages *pages, size_t freed);

#endif
