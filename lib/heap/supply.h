/* Finding a shard memory, with reuse before growth. Any thread, holding no lock, and outside its
 * cache. Each call does a bounded amount of work. */
#ifndef TIERALLOC_LIB_HEAP_SUPPLY_H
#define TIERALLOC_LIB_HEAP_SUPPLY_H

#include "lib/heap/core.h"

/* Says that the shard is in use, so that others take its pages only when the heap has no room. */
void tier_supply_note_activity(tier_core *core, size_t shard);

/* A run that is in memory already, from this shard or another, or NULL. `cache` is the caller's, or
 * NULL for shard 0. */
tier_run *tier_supply_reuse(tier_core *core, tier_cache *cache, tier_page_request *request);

/* A magazine from another producer's depot, which goes in `*from`; or NULL. Producers that take
 * turns on the CPUs would otherwise each come to hold enough for the whole queue that they feed. */
tier_magazine *tier_supply_share_magazine(tier_core *core, size_t shard, size_t k,
                                          tier_depot **from);

/* Small blocks from a shard that has plenty, or, with more effort, from any that has one. */
size_t tier_supply_borrow_blocks(tier_core *core, size_t shard, size_t k, tier_batch room,
                                 tier_effort effort, size_t *regrown);

/* Any run, from a new chunk if need be, or NULL. */
tier_run *tier_supply_fresh(tier_core *core, size_t shard, tier_page_request *request,
                            tier_effort effort);

#endif
