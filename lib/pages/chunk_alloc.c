/* How the page heap grows: SGI's chunk_alloc, in pages. */
#include "lib/base/bits.h"
#include "lib/base/message.h"
#include "lib/base/os.h"
#include "lib/pages/locked.h"

/* The most that a chunk adds beyond its request. */
#define MAX_SURPLUS (128 * TIER_MIB)

/* A heap's first OS chunk has small pages, so that a small program or heap stays small. */
#define FIRST_OS_CHUNK (1 * TIER_MIB)

/* Later ones double up to this size. Their untouched pages cost nothing, and runs coalesce only
 * within a chunk. */
#define ROOMY_OS_CHUNK (64 * TIER_MIB)

/* Below this a chunk's bookkeeping costs more than its pages. */
#define SMALLEST_CHUNK (64 * TIER_KIB)

/* Twice the request and a sixteenth of the heap. Under a limit chunks are small, because one live
 * block keeps all of its chunk counted. */
static size_t chunk_size(const tier_level_one *level, size_t request) {
  size_t size = request + tier_min(request + level->held / 16, MAX_SURPLUS);
  size = tier_max(size, SMALLEST_CHUNK);
  size_t ceiling = level->limit / 8;
  if (tier_level_one_is_os(level)) {
    size = tier_max(size, tier_clamp(2 * level->held, FIRST_OS_CHUNK, ROOMY_OS_CHUNK));
    if (size > FIRST_OS_CHUNK) size = tier_round_up(size, TIER_HUGE_PAGE);
    ceiling = tier_min(ceiling, tier_os_address_limit() / 16);
  }
  return tier_max(request, tier_min(size, ceiling));
}

void tier_pages_link_chunk(tier_pages *pages, tier_chunk *chunk) {
  size_t size = chunk->pages * TIER_PAGE;
  if (((uintptr_t)chunk->start + size - 1) >> TIER_ADDRESS_BITS) {
    tier_die("the source of heap \"%s\" gave %p, which is beyond %d bits", pages->level->name,
             (void *)chunk->start, TIER_ADDRESS_BITS);
  }
  tier_page_map_cover(&pages->map, chunk->start, size);
  tier_list_push_back(&pages->chunks, &chunk->node);
  pages->bookkeeping += tier_chunk_bookkeeping_size(chunk->pages);
}

void tier_pages_unlink_chunk(tier_pages *pages, tier_chunk *chunk) {
  tier_page_map_clear(&pages->map, chunk->start, chunk->pages * TIER_PAGE);
  tier_list_remove(&pages->chunks, &chunk->node);
  pages->bookkeeping -= tier_chunk_bookkeeping_size(chunk->pages);
}

/* Everything that a chunk of `size` bytes needs from the OS for its bookkeeping. */
static tier_chunk *prepare(tier_pages *pages, size_t size) {
  if (size / TIER_PAGE > TIER_MAX_PAGES) return NULL;
  tier_chunk *chunk = tier_chunk_create(size / TIER_PAGE);
  if (chunk && !tier_page_map_stock(&pages->map, pages->arena, size)) {
    tier_chunk_destroy(chunk);
    return NULL;
  }
  return chunk;
}

static tier_chunk *acquire(tier_pages *pages, size_t size, size_t alignment) {
  char *start = tier_level_one_acquire(pages->level, size, tier_max(alignment, TIER_PAGE));
  if (!start) return NULL;
  tier_chunk *chunk = prepare(pages, size);
  if (!chunk) {
    tier_level_one_release(pages->level, start, size, 0);
    return NULL;
  }
  chunk->start = start;
  if (tier_level_one_is_os(pages->level)) {
    tier_chunk_set_huge(chunk, tier_pages_want_huge(pages, chunk));
  }
  return chunk;
}

static size_t chunk_unit(const tier_pages *pages) {
  return tier_level_one_is_os(pages->level) ? tier_os_page_size() : TIER_PAGE;
}

/* Asks for less and less, down to the least that serves the request. */
static tier_run *grow(tier_pages *pages, tier_page_request *request) {
  tier_level_one *level = pages->level;
  /* None of them fits the request, so they would only add to the footprint. */
  if (tier_level_one_is_os(level)) tier_pages_release_free_chunks(pages);
  size_t unit = chunk_unit(pages);
  size_t least = tier_round_up(request->least * TIER_PAGE, unit);
  size_t size = tier_max(chunk_size(level, request->pages * TIER_PAGE),
                         (request->pages + request->headroom) * TIER_PAGE);
  size = tier_min(tier_round_up(size, unit), tier_level_one_room(level));
  tier_chunk *chunk = NULL;
  for (size_t tried = 0; !chunk && tried != least; size /= 2) {
    tried = tier_max(tier_round_down(size, unit), least);
    chunk = acquire(pages, tried, request->alignment);
  }
  if (!chunk) return NULL;
  tier_pages_lock(pages);
  tier_pages_link_chunk(pages, chunk);
  tier_run *run = tier_chunk_new_run(chunk, chunk->start, chunk->pages);
  tier_pages_insert(pages, run);
  run = tier_pages_carve(pages, run, request);
  tier_lock_drop(&pages->lock);
  return run;
}

static tier_run *take(tier_pages *pages, tier_page_request *request) {
  tier_pages_lock(pages);
  tier_run *run = tier_pages_take(pages, request);
  tier_lock_drop(&pages->lock);
  return run;
}

tier_run *tier_pages_alloc(tier_pages *pages, tier_page_request *request) {
  if (request->pages > TIER_MAX_PAGES || tier_request_slack(request) > TIER_MAX_PAGES) return NULL;
  tier_run *run = take(pages, request);
  if (run) return run;
  tier_lock_take(&pages->level->lock);
  run = take(pages, request); /* another thread may have grown the heap, or ended a purge */
  if (!run) run = grow(pages, request);
  tier_lock_drop(&pages->level->lock);
  return run;
}

/* If `run` is all that its chunk holds, takes the chunk out of the heap. */
static bool withdraw(tier_pages *pages, tier_run *run, tier_run **tail) {
  tier_pages_lock(pages);
  *tail = tier_pages_free_after(pages, run);
  bool alone = run->pages + (*tail ? (*tail)->pages : 0) == run->chunk->pages;
  if (alone) {
    if (*tail) tier_pages_remove(pages, *tail);
    tier_pages_unlink_chunk(pages, run->chunk);
  }
  tier_lock_drop(&pages->lock);
  return alone;
}

/* Undoes `withdraw`. */
static void restore(tier_pages *pages, tier_run *run, tier_run *tail) {
  tier_pages_lock(pages);
  tier_pages_link_chunk(pages, run->chunk);
  tier_page_map_enter(&pages->map, run);
  if (tail) tier_pages_insert(pages, tail);
  tier_lock_drop(&pages->lock);
}

/* Resizes the withdrawn chunk of `run` to `size` bytes, and carves the block anew. */
static tier_run *remap(tier_pages *pages, tier_run *run, size_t count, size_t size) {
  tier_chunk *old = run->chunk;
  size_t old_size = old->pages * TIER_PAGE;
  tier_chunk *chunk = prepare(pages, size);
  if (!chunk) return NULL;
  chunk->start = tier_level_one_resize(pages->level, old->start, old_size, size, TIER_PAGE);
  if (!chunk->start) {
    tier_chunk_destroy(chunk);
    return NULL;
  }
  chunk->huge = old->huge;
  chunk->was_huge = old->was_huge;
  tier_run *whole = tier_chunk_new_run(chunk, chunk->start, chunk->pages);
  /* A source need not zero what a resize adds; the OS does. */
  whole->backed = tier_level_one_is_os(pages->level) ? old->pages : chunk->pages;
  tier_bits_fill(chunk->backed, 0, whole->backed, true);
  tier_pages_lock(pages);
  pages->used_pages[run->size_class] -= run->pages;
  tier_pages_link_chunk(pages, chunk);
  tier_pages_insert(pages, whole);
  chunk->sparse = old->sparse;
  run = tier_pages_carve(pages, whole, &(tier_page_request){.pages = count, .least = count});
  tier_lock_drop(&pages->lock);
  tier_chunk_destroy(old);
  return run;
}

tier_run *tier_pages_remap(tier_pages *pages, tier_run *run, size_t count) {
  if (!pages->level->source.resize || run->start != run->chunk->start) return NULL;
  tier_run *moved = NULL;
  tier_run *tail;
  tier_lock_take(&pages->level->lock);
  if (count > run->chunk->pages && withdraw(pages, run, &tail)) {
    /* Doubling keeps the number of moves logarithmic. */
    size_t size = tier_round_up(count * TIER_PAGE, chunk_unit(pages));
    if (2 * size <= pages->level->limit / 2) moved = remap(pages, run, count, 2 * size);
    if (!moved) moved = remap(pages, run, count, size);
    if (!moved) restore(pages, run, tail);
  }
  tier_lock_drop(&pages->level->lock);
  return moved;
}
