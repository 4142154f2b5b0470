/* Bookkeeping memory that lives as long as its owner: zeroed, on a cache line, straight from the
 * OS, and never moved or unmapped before tier_arena_destroy. Any thread; its lock is a leaf. */
#ifndef TIERALLOC_LIB_BASE_ARENA_H
#define TIERALLOC_LIB_BASE_ARENA_H

#include "lib/base/lock.h"
#include "lib/base/util.h"

typedef struct tier_arena {
  tier_lock lock;
  struct tier_arena_block *blocks;
  char *next;
  char *end;
  size_t mapped;
  bool guarded; /* its owner's bookkeeping lies between guard pages */
} tier_arena;

/* The arena lives in its own first block. NULL if there is no memory, here and below. */
tier_arena *tier_arena_create(bool shared, bool guarded);
void *tier_arena_alloc(tier_arena *arena, size_t size);
void *tier_arena_alloc_page(tier_arena *arena); /* 4 KiB, and aligned so */
void tier_arena_destroy(tier_arena *arena);

#endif
