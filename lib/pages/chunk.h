/* A chunk is one range from level one, divided into runs of pages. Its bookkeeping sits in a
 * mapping of its own, sized for the worst case, so that splitting a run or freeing a block never
 * has to allocate. Only the parts in use are touched, and all of it goes with the chunk. */
#ifndef TIERALLOC_LIB_PAGES_CHUNK_H
#define TIERALLOC_LIB_PAGES_CHUNK_H

#include "lib/base/list.h"
#include "lib/base/size_class.h"

typedef enum tier_run_state {
  TIER_RUN_NONE, /* an unused descriptor */
  TIER_RUN_FREE,
  TIER_RUN_PURGING, /* free, but out of the lists while the source works on it */
  TIER_RUN_USED
} tier_run_state;

/* The runs of a chunk cover it exactly, and no two free ones touch. The page heap's lock guards a
 * run while it is free. Of a used run it guards `state` alone, and the rest is its owner's. */
typedef struct tier_run {
  tier_node node; /* in a list of free runs, or of spans with free blocks */
  char *start;
  struct tier_chunk *chunk;
  uint32_t pages;
  uint8_t state;
  uint8_t size_class; /* 0: a large block */
  uint16_t shard;     /* a span's home */
  union {
    size_t backed; /* a free run: how many of its pages may hold memory */
    bool cached;   /* a medium block: it is free, in a cache or the depot */
    struct tier_span {
      uint16_t capacity; /* blocks */
      uint16_t carved;   /* blocks from this one on have never been handed out */
      uint16_t free;     /* those, and the ones in the bitmap */
      uint8_t cursor;    /* no word of the bitmap before this one has a bit set */
      uint8_t age;
      uint32_t purged;       /* a bit for each page */
      uint64_t small_bitmap; /* the bitmap, if 64 bits are enough */
    } span;
  };
} tier_run;

_Static_assert(sizeof(tier_run) == TIER_CACHE_LINE, "runs of different threads share no line");

enum { TIER_BITMAP_WORDS_PER_PAGE = TIER_PAGE / 8 / 64 };

typedef struct tier_chunk {
  tier_node node;
  char *start;
  size_t pages;
  uint64_t *bitmaps; /* for spans, by page; all zero outside them */
  tier_run *unused_runs;
  tier_run *fresh_runs;
  size_t regrown;    /* pages first used since huge pages were turned off */
  bool huge;         /* huge pages are asked for */
  bool was_huge;     /* so pages may hold memory without ever having been used */
  bool sparse;       /* it has a block that must not get huge pages */
  uint64_t backed[]; /* a bit for each page that was handed out and not purged since */
} tier_chunk;

size_t tier_chunk_bookkeeping_size(size_t pages);

/* Bookkeeping only; the caller sets `start`. NULL if there is no memory. */
tier_chunk *tier_chunk_create(size_t pages);
void tier_chunk_destroy(tier_chunk *chunk);

tier_run *tier_chunk_new_run(tier_chunk *chunk, char *start, size_t pages);
void tier_chunk_drop_run(tier_run *run);

/* For a chunk of OS pages. It covers the whole chunk, so it never splits a mapping. */
void tier_chunk_set_huge(tier_chunk *chunk, bool huge);

static inline size_t tier_run_size(const tier_run *run) { return (size_t)run->pages * TIER_PAGE; }
static inline char *tier_run_end(const tier_run *run) { return run->start + tier_run_size(run); }

static inline size_t tier_run_first_page(const tier_run *run) {
  return (size_t)(run->start - run->chunk->start) / TIER_PAGE;
}

static inline bool tier_run_is_span(const tier_run *run) {
  return run->size_class != 0 && run->size_class < TIER_SMALL_CLASSES;
}

static inline tier_run *tier_run_of(tier_node *node) { return (tier_run *)node; }

#endif
