/* The page heap's own steps. All but the first need its lock. */
#ifndef TIERALLOC_LIB_PAGES_LOCKED_H
#define TIERALLOC_LIB_PAGES_LOCKED_H

#include "lib/pages/pages.h"

static inline void tier_pages_lock(tier_pages *pages) {
  if (tier_lock_take(&pages->lock)) pages->lock_waits++;
}

/* Makes a run free, merged with its free neighbours. Its `backed` must be right. */
void tier_pages_insert(tier_pages *pages, tier_run *run);

/* Takes a free run out of the lists. */
void tier_pages_remove(tier_pages *pages, tier_run *run);

/* The free run that begins where `run` ends, or NULL. */
tier_run *tier_pages_free_after(const tier_pages *pages, const tier_run *run);

/* Serves a request from this free run, which is long enough for its `least`. */
tier_run *tier_pages_carve(tier_pages *pages, tier_run *from, tier_page_request *request);

/* Serves a request from any free run, or gives NULL. */
tier_run *tier_pages_take(tier_pages *pages, tier_page_request *request);

/* The pages that aligning may skip. */
static inline size_t tier_request_slack(const tier_page_request *request) {
  return request->alignment > TIER_PAGE ? request->alignment / TIER_PAGE - 1 : 0;
}

/* With level one's lock too: adds or takes out a chunk, which has no run in the lists. */
void tier_pages_link_chunk(tier_pages *pages, tier_chunk *chunk);
void tier_pages_unlink_chunk(tier_pages *pages, tier_chunk *chunk);

/* Whether the chunk should have huge pages, at the heap's present size. */
bool tier_pages_want_huge(const tier_pages *pages, const tier_chunk *chunk);

#endif
