/* Releasing a classic pool's chunks. Classic blocks have no span to count them, so this walks the
 * lists and adds up each chunk's free bytes. */
#include "lib/base/message.h"
#include "lib/pool/classic.h"

static size_t free_bytes(const tier_classic *pool) {
  size_t bytes = (uintptr_t)pool->end - (uintptr_t)pool->next;
  for (size_t k = 1; k < TIER_CLASSIC_CLASSES; k++) {
    bytes += tier_classic_length(pool, k) * tier_class_size(k);
  }
  return bytes;
}

static tier_classic_chunk *chunk_of(const tier_classic *pool, const void *p, size_t size) {
  tier_classic_chunk *chunk = pool->chunks;
  for (size_t count = pool->chunk_count; count > 1; count -= count / 2) {
    if ((uintptr_t)chunk[count / 2].start <= (uintptr_t)p) chunk += count / 2;
  }
  if (pool->chunk_count == 0 || (uintptr_t)p - (uintptr_t)chunk->start >= chunk->size) {
    tier_fault("foreign pointer", p, size, pool->level->name);
  }
  return chunk;
}

static bool is_free(const tier_classic_chunk *chunk) { return chunk->free == chunk->size; }

/* Returns whether any chunk is wholly free. */
static bool count_free_bytes(tier_classic *pool) {
  for (size_t i = 0; i < pool->chunk_count; i++) pool->chunks[i].free = 0;
  size_t range = (uintptr_t)pool->end - (uintptr_t)pool->next;
  if (range > 0) chunk_of(pool, pool->next, range)->free = range;
  for (size_t k = 1; k < TIER_CLASSIC_CLASSES; k++) {
    size_t size = tier_class_size(k);
    size_t left = tier_classic_length(pool, k);
    for (void *block = pool->lists[k].head; block; block = tier_block_next(block, NULL)) {
      tier_classic_chunk *chunk = chunk_of(pool, block, size);
      chunk->free += size;
      if (left-- == 0 || chunk->free > chunk->size) {
        tier_fault("double free", block, size, pool->level->name);
      }
    }
  }
  bool any = false;
  for (size_t i = 0; i < pool->chunk_count; i++) any |= is_free(&pool->chunks[i]);
  return any;
}

/* Takes everything that lies in a wholly free chunk off the lists and the range. */
static void unlist(tier_classic *pool) {
  bool everything = free_bytes(pool) == pool->total;
  if (pool->next != pool->end && is_free(chunk_of(pool, pool->next, 0))) pool->next = pool->end;
  for (size_t k = 1; k < TIER_CLASSIC_CLASSES; k++) {
    size_t kept = 0;
    tier_link_ *end = &pool->lists[k].head;
    for (void *block = everything ? NULL : *end; block; block = tier_block_next(block, NULL)) {
      if (is_free(chunk_of(pool, block, 0))) continue;
      *end = block;
      end = block;
      kept++;
    }
    *end = NULL;
    pool->blocks[k] -= tier_classic_length(pool, k) - kept;
    pool->lists[k].room = TIER_CLASSIC_ROOM - (intptr_t)kept;
  }
  for (size_t i = 0; i < pool->chunk_count; i++) {
    if (is_free(&pool->chunks[i])) pool->total -= pool->chunks[i].size;
  }
}

/* Takes the last wholly free chunk off the list. Its `start` is NULL if there is none. */
static tier_classic_chunk take_free_chunk(tier_classic *pool) {
  tier_classic_chunk chunk = {NULL, 0, 0};
  tier_lock_take(&pool->lock);
  size_t i = pool->chunk_count;
  while (i > 0 && !is_free(&pool->chunks[i - 1])) i--;
  if (i > 0) {
    chunk = pool->chunks[i - 1];
    for (; i < pool->chunk_count; i++) pool->chunks[i - 1] = pool->chunks[i];
    pool->chunk_count--;
  }
  tier_lock_drop(&pool->lock);
  return chunk;
}

void tier_classic_trim(tier_classic *pool) {
  tier_lock_take(&pool->lock);
  bool any = pool->lock.era == 0 && count_free_bytes(pool);
  if (any) unlist(pool);
  pool->free_at_walk = free_bytes(pool);
  tier_lock_drop(&pool->lock);
  if (!any) return;
  for (tier_classic_chunk chunk; (chunk = take_free_chunk(pool)).start;) {
    tier_level_one_release(pool->level, chunk.start, chunk.size, chunk.size);
  }
  tier_level_one_settle(pool->level);
}

/* A walk touches every free block. It is worth that when a quarter of the pool has stayed free,
 * and a fair part of what was live at the last walk has been freed since. */
static bool worth_walking(const tier_classic *pool, size_t free_now) {
  size_t stayed_free = tier_min(free_now, pool->free_at_decay);
  size_t live = pool->total - free_now;
  return stayed_free > pool->total / 4 && free_now > pool->free_at_walk + live / 16;
}

void tier_classic_decay(tier_classic *pool) {
  tier_lock_take(&pool->lock);
  size_t free_now = free_bytes(pool);
  pool->free_at_walk = tier_min(pool->free_at_walk, free_now);
  bool walk = worth_walking(pool, free_now);
  pool->free_at_decay = free_now;
  tier_lock_drop(&pool->lock);
  if (walk) tier_classic_trim(pool);
}
