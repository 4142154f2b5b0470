#include "lib/base/arena.h"

#include "lib/base/os.h"

/* Enough for a heap with a few threads. Only the pages that are touched cost memory. */
#define BLOCK_SIZE (256 * TIER_KIB)

typedef struct tier_arena_block {
  struct tier_arena_block *next;
  size_t size;
} tier_arena_block;

static bool add_block(tier_arena *arena, size_t needed) {
  /* Growing blocks keep the number of mappings logarithmic. */
  size_t size = tier_max(tier_max(BLOCK_SIZE, arena->mapped / 4), TIER_CACHE_LINE + needed);
  size = tier_round_up(size, TIER_PAGE_SIZE_);
  tier_arena_block *block = tier_os_map_sparse(size, arena->guarded);
  if (!block) return false;
  *block = (tier_arena_block){arena->blocks, size};
  arena->end = NULL; /* a fork in between finds the arena full */
  tier_order_for_fork();
  arena->blocks = block;
  arena->next = (char *)block + TIER_CACHE_LINE;
  tier_order_for_fork();
  arena->end = (char *)block + size;
  TIER_POKE(arena->mapped, arena->mapped + size);
  return true;
}

static bool has_room(tier_arena *arena, size_t size) {
  return (uintptr_t)arena->end >= (uintptr_t)arena->next + size || add_block(arena, size);
}

void *tier_arena_alloc(tier_arena *arena, size_t size) {
  size = tier_round_up(size, TIER_CACHE_LINE);
  void *p = NULL;
  tier_lock_take(&arena->lock);
  if (has_room(arena, size)) {
    p = arena->next;
    arena->next += size;
  }
  tier_lock_drop(&arena->lock);
  return p;
}

/* Pages come from the end of a block, which is aligned. */
void *tier_arena_alloc_page(tier_arena *arena) {
  void *p = NULL;
  tier_lock_take(&arena->lock);
  if (has_room(arena, TIER_PAGE_SIZE_)) p = arena->end -= TIER_PAGE_SIZE_;
  tier_lock_drop(&arena->lock);
  return p;
}

tier_arena *tier_arena_create(bool shared, bool guarded) {
  tier_arena first = {.guarded = guarded};
  tier_arena *arena = tier_arena_alloc(&first, sizeof first);
  if (!arena) return NULL;
  *arena = first;
  tier_lock_init(&arena->lock, shared, NULL);
  return arena;
}

void tier_arena_destroy(tier_arena *arena) {
  bool guarded = arena->guarded;
  for (tier_arena_block *block = arena->blocks, *next; block; block = next) {
    next = block->next;
    tier_os_unmap_sparse(block, block->size, guarded);
  }
}
