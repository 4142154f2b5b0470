/* Releasing a classic pool's chunks: filing its free blocks, and giving back what that frees. */
#include "lib/base/message.h"
#include "lib/base/os.h"
#include "lib/pool/classic.h"

enum { WORK_FOR_A_BLOCK = 2 }; /* a cache miss, and a search for its chunk */

/* How many of `count` blocks to do now. If not all, they use up `work`. */
static size_t affordable(size_t count, tier_work work) {
  return work > 0 ? tier_min(count, (size_t)work / WORK_FOR_A_BLOCK + 1) : 0;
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

/* A double free leaves a list that ends early or never. `rest` is what follows the block `last`. */
static void check_end(const tier_classic *pool, size_t k, const void *last, tier_chain rest) {
  if (!rest.head != (rest.count == 0))
    tier_fault("double free", last, tier_class_size(k), pool->level->name);
}

static tier_chain listed(const tier_classic *pool, size_t k) {
  return (tier_chain){pool->lists[k].head, tier_classic_length(pool, k)};
}

/* Follows `count` blocks, and returns the rest. */
static tier_chain check_length(const tier_classic *pool, size_t k, tier_chain list, size_t count) {
  const void *last = list.head;
  for (; count > 0 && list.head; count--) {
    last = list.head;
    list = (tier_chain){tier_block_next(last, NULL), list.count - 1};
  }
  check_end(pool, k, last, list);
  return list;
}

/* Relinking would hide a ring, so the list is checked first. A ring that closes beyond `count`
 * blocks is cut by the relinking, and then shows as a list that ends early. */
static void file_blocks(tier_classic *pool, size_t k, size_t count) {
  size_t size = tier_class_size(k);
  check_length(pool, k, listed(pool, k), count);
  const void *last = NULL;
  for (size_t i = 0; i < count; i++) {
    void *block = pool->lists[k].head;
    if (!block) tier_fault("double free", last, size, pool->level->name);
    last = block;
    tier_classic_chunk *chunk = chunk_of(pool, block, size);
    chunk->filed_bytes += size;
    if (chunk->filed_bytes > chunk->size) tier_fault("double free", block, size, pool->level->name);
    pool->lists[k].head = tier_block_next(block, NULL);
    tier_block_link(block, chunk->filed[k].head, NULL);
    chunk->filed[k] = (tier_chain){block, chunk->filed[k].count + 1};
  }
  pool->lists[k].room += (intptr_t)count;
  pool->filed[k] += count;
  check_end(pool, k, last, listed(pool, k));
}

/* `*bytes` becomes 0 once the lists are empty. After a fork's repair the chunks are not known. */
static void file(tier_classic *pool, size_t *bytes, tier_work *work) {
  tier_lock_take(&pool->lock);
  for (size_t k = 1; k < TIER_CLASSIC_CLASSES && pool->lock.era == 0; k++) {
    size_t count = affordable(tier_classic_length(pool, k), *work);
    file_blocks(pool, k, count);
    *bytes -= tier_min(*bytes, count * tier_class_size(k));
    *work -= (tier_work)count * WORK_FOR_A_BLOCK;
  }
  tier_lock_drop(&pool->lock);
  if (*work > 0) *bytes = 0;
}

static size_t range_in(const tier_classic *pool, const tier_classic_chunk *chunk) {
  bool inside = (uintptr_t)pool->next - (uintptr_t)chunk->start < chunk->size;
  return inside ? tier_classic_range_size(pool) : 0;
}

static bool is_free(const tier_classic *pool, const tier_classic_chunk *chunk) {
  return chunk->filed_bytes + range_in(pool, chunk) == chunk->size;
}

/* Makes the last wholly free chunk the one that is leaving. False if there is none. */
static bool choose_leaving(tier_classic *pool, tier_work *work) {
  tier_lock_take(&pool->lock);
  size_t i = pool->chunk_count;
  while (i > 0 && !is_free(pool, &pool->chunks[i - 1])) i--;
  *work -= (tier_work)(pool->chunk_count - i);
  tier_classic_chunk chunk = {0};
  if (i > 0) {
    chunk = pool->chunks[i - 1];
    if (range_in(pool, &chunk) > 0) pool->next = pool->end;
    for (size_t k = 1; k < TIER_CLASSIC_CLASSES; k++) {
      pool->blocks[k] -= chunk.filed[k].count;
      pool->filed[k] -= chunk.filed[k].count;
      pool->leaving.unchecked[k] = chunk.filed[k];
    }
    pool->total -= chunk.size;
    for (; i < pool->chunk_count; i++) pool->chunks[i - 1] = pool->chunks[i];
    pool->chunk_count--;
  }
  pool->leaving.size = chunk.size;
  pool->leaving.purged = 0;
  tier_order_for_fork();
  pool->leaving.start = chunk.start;
  tier_lock_drop(&pool->lock);
  return chunk.start != NULL;
}

/* A second free of a filed block counts as much as the free of a live one, but it cuts the chunk's
 * list. So the lists are followed before the chunk goes. */
static void check_leaving(tier_classic *pool, tier_work *work) {
  tier_lock_take(&pool->lock);
  for (size_t k = 1; k < TIER_CLASSIC_CLASSES; k++) {
    tier_chain *list = &pool->leaving.unchecked[k];
    size_t count = affordable(list->count, *work);
    *list = check_length(pool, k, *list, count);
    *work -= (tier_work)count * WORK_FOR_A_BLOCK;
  }
  tier_lock_drop(&pool->lock);
}

/* A big chunk takes milliseconds to release, unless its pages have gone first. False if no more of
 * them can go. */
static bool purge_piece(tier_classic *pool, tier_work *work) {
  size_t page = tier_os_page_size();
  uintptr_t start = (uintptr_t)pool->leaving.start;
  uintptr_t from = tier_round_up(start, page) + pool->leaving.purged;
  uintptr_t end = tier_round_down(start + pool->leaving.size, page);
  if (from >= end) return false;
  size_t size =
      tier_min(end - from, ((size_t)*work / TIER_WORK_PAGE * TIER_PAGE / page + 1) * page);
  if (!tier_level_one_purge(pool->level, (void *)from, size, size)) return false;
  pool->leaving.purged += size;
  *work -= (tier_work)(TIER_WORK_SYSTEM_CALL + size / TIER_PAGE * TIER_WORK_PAGE);
  return true;
}

/* Returns the bytes that may have held memory. */
static size_t release_leaving(tier_classic *pool) {
  char *start = pool->leaving.start;
  size_t backed = pool->leaving.size - pool->leaving.purged;
  tier_lock_take(&pool->lock);
  pool->leaving.start = NULL;
  tier_lock_drop(&pool->lock);
  tier_level_one_release(pool->level, start, pool->leaving.size, backed);
  return backed;
}

void tier_classic_trim(tier_classic *pool) {
  tier_work work = TIER_WORK_UNLIMITED;
  file(pool, &(size_t){SIZE_MAX}, &work);
  size_t released = 0;
  while (pool->leaving.start || choose_leaving(pool, &work)) {
    check_leaving(pool, &work);
    released += release_leaving(pool);
  }
  if (released > 0) tier_level_one_settle(pool->level);
}

/* Filing touches every free block. It is worth that when a quarter of the pool has stayed free. */
size_t tier_classic_next_period(tier_classic *pool) {
  tier_lock_take(&pool->lock);
  size_t free_now = tier_classic_range_size(pool);
  for (size_t k = 1; k < TIER_CLASSIC_CLASSES; k++) {
    free_now += tier_classic_free_blocks(pool, k) * tier_class_size(k);
  }
  bool worth = tier_min(free_now, pool->free_at_decay) > pool->total / 4;
  worth |= pool->leaving.start != NULL; /* a lack of memory cut the last pass short */
  pool->free_at_decay = free_now;
  tier_lock_drop(&pool->lock);
  return worth ? tier_max(free_now, 1) : 0;
}

bool tier_classic_decay(tier_classic *pool, size_t *bytes, tier_work *work) {
  if (*bytes > 0) file(pool, bytes, work);
  while (*work > 0) {
    if (!pool->leaving.start && !choose_leaving(pool, work)) return true;
    check_leaving(pool, work);
    if (*work <= 0 || purge_piece(pool, work)) continue;
    *work -=
        (tier_work)(TIER_WORK_SYSTEM_CALL + release_leaving(pool) / TIER_PAGE * TIER_WORK_PAGE);
  }
  return false;
}
