/* Where batches come from and go to: the depot (or a single client's shelf), the pool, and the page
 * heap. Any thread. Fetching needs no lock held; the others may have any above a shard's. */
#ifndef TIERALLOC_LIB_HEAP_BATCHES_H
#define TIERALLOC_LIB_HEAP_BATCHES_H

#include "lib/heap/core.h"

/* At least one block for a cache on `shard`, or none if `effort` was not enough. A batch from the
 * depot may have more than `want`. */
tier_batch tier_batches_fetch(tier_core *core, size_t shard, size_t k, size_t want,
                              tier_effort effort);

/* A run of pages, preferring memory that the heap already has. */
tier_run *tier_batches_fetch_run(tier_core *core, size_t shard, tier_page_request *request,
                                 tier_effort effort);

/* Keeps or dissolves a batch. `from` is the caller's cache if the batch overflowed it, and learns
 * of its order; else NULL. */
void tier_batches_pass_on(tier_core *core, tier_cache *from, size_t k, tier_batch batch);

/* Both are a tier_batch_sink, with the core as its context. The first keeps the batch whole in its
 * home shard if that is worthwhile; the second always sorts it back into the pool. */
void tier_batches_keep(void *core, size_t k, tier_batch batch);
void tier_batches_dissolve(void *core, size_t k, tier_batch batch);

/* Dissolves all that is kept. */
void tier_batches_drain(tier_core *core);

/* Caches and depot have just been emptied, so what is still free inside spans will stay there. */
void tier_batches_note_scavenge(tier_core *core);

/* The blocks of a class that a shard keeps in whole batches. */
size_t tier_batches_kept(const tier_core *core, size_t shard, size_t k);

#endif
