/* The page heap: runs of pages, carved from chunks, coalesced when freed, and kept until they
 * decay. pages.c moves runs, chunk_alloc.c adds chunks, and give_back.c returns memory. */
#ifndef TIERALLOC_LIB_PAGES_PAGES_H
#define TIERALLOC_LIB_PAGES_PAGES_H

#include "lib/level_one/level_one.h"
#include "lib/pages/class_window.h"
#include "lib/pages/free_runs.h"
#include "lib/pages/page_map.h"

/* All zero, then tier_pages_init. `lock` guards the rest, but `chunks` changes only with level
 * one's lock held as well, so either is enough to read it. */
typedef struct tier_pages {
  tier_lock lock;
  tier_level_one *level;
  tier_arena *arena;
  const tier_class_window *window;
  tier_list chunks;
  size_t bookkeeping; /* bytes */
  uint64_t lock_waits;
  size_t free_pages;
  size_t free_backed;     /* free pages that may hold memory */
  size_t free_backed_low; /* its low-water mark: these have lain unused since the last decay */
  size_t used_pages[TIER_CLASSES];
  tier_free_runs backed; /* runs with any such page; reused first, because faults are dear */
  tier_free_runs unbacked;
  tier_page_map map;
} tier_pages;

typedef struct tier_page_request {
  size_t pages;
  size_t least;     /* a shorter run of this length will do; equal to `pages` for a block */
  size_t headroom;  /* free pages wanted after it, for a block that is growing */
  size_t alignment; /* in bytes, if more than a page */
  size_t size_class;
  size_t dirty; /* result: the bytes from the run's start that may not be zero */
} tier_page_request;

/* The most pages that a run or chunk can have, with room to spare for sums. */
#define TIER_MAX_PAGES ((size_t)1 << 30)

void tier_pages_init(tier_pages *pages, tier_level_one *level, tier_arena *arena);

/* ---- Any thread, holding neither lock. ---- */

/* A run that is mostly backed already, or NULL. */
tier_run *tier_pages_reuse(tier_pages *pages, tier_page_request *request);

/* Any run, from a new chunk if need be, or NULL. */
tier_run *tier_pages_alloc(tier_pages *pages, tier_page_request *request);

/* This one may be called with level one's lock, too. */
void tier_pages_free(tier_pages *pages, tier_run *run);

/* Makes a block's run `count` pages of another class, where it stands. */
bool tier_pages_resize(tier_pages *pages, tier_run *run, size_t count, size_t size_class);

/* Grows a large block that has a chunk to itself, by having the source resize the chunk. Returns
 * the block's new run, or NULL with nothing changed. */
tier_run *tier_pages_remap(tier_pages *pages, tier_run *run, size_t count);

/* Zeroes a block without touching it, and keeps huge pages from it. False if it cannot. */
bool tier_pages_zero_lazily(tier_pages *pages, tier_run *run);

/* ---- With level one's lock. ---- */

void tier_pages_release_free_chunks(tier_pages *pages);

/* Gives back all free pages, or as many as have lain unused since the last decay. */
void tier_pages_trim(tier_pages *pages);
void tier_pages_decay(tier_pages *pages);

/* Purges whole OS pages inside a used run; `backed` bytes of them count as given back. */
bool tier_pages_purge_inside(tier_pages *pages, tier_run *run, char *start, size_t size,
                             size_t backed);

void tier_pages_destroy(tier_pages *pages);

#endif
