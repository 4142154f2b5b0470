/* Solo blocks: each is a whole range from the source. So it grows and shrinks without a copy, and
 * its address space goes when it does. A few freed ones are kept for reuse. Any thread, with level
 * one's lock and no other. */
#ifndef TIERALLOC_LIB_PAGES_SOLO_H
#define TIERALLOC_LIB_PAGES_SOLO_H

#include "lib/base/work.h"
#include "lib/pages/chunk_pool.h"

/* All zero, then tier_solos_init. Counts are in pages, and other threads peek at them. */
typedef struct tier_solos {
  tier_lock lock; /* never held while the source runs */
  tier_chunk_pool *pool;
  tier_list live;
  tier_list kept; /* oldest first */
  tier_list unused;
  size_t kept_count;
  size_t kept_pages;
  size_t kept_backed;
  size_t used;  /* the live blocks' usable pages */
  size_t spare; /* and the rest of theirs */
} tier_solos;

void tier_solos_init(tier_solos *solos, tier_chunk_pool *pool);

/* A kept block, resized if need be, or NULL. */
tier_run *tier_solos_reuse(tier_solos *solos, tier_page_request *request);

/* A new block, or NULL. */
tier_run *tier_solos_alloc(tier_solos *solos, tier_page_request *request);

/* Makes the block serve `request`. It may move. False leaves it as it was. */
bool tier_solos_resize(tier_solos *solos, tier_run *run, tier_page_request *request);

/* For its owner, before it purges part of the block. */
void tier_solos_stop_huge_pages(tier_run *run);

/* Keeps the block for reuse, unless many are kept. */
void tier_solos_free(tier_solos *solos, tier_run *run);

/* Gives back the oldest kept block, or as much of it as there is `work` for, and returns how many
 * pages went. With `only_idle` it spares those freed since the last tier_solos_next_period. */
size_t tier_solos_give_back(tier_solos *solos, bool only_idle, tier_work *work);
void tier_solos_next_period(tier_solos *solos);

void tier_solos_destroy(tier_solos *solos);

#endif
