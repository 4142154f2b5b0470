#include "lib/level_one/sources.h"

#include <stdlib.h>

#include "lib/base/os.h"
#include "lib/base/sanitizers.h"

static void *os_acquire(void *context, size_t size, size_t alignment) {
  (void)context;
  /* Huge pages need aligned ranges, but it costs address space, which may be what is short. */
  void *p = size >= TIER_HUGE_PAGE ? tier_os_map(size, tier_max(alignment, TIER_HUGE_PAGE)) : NULL;
  if (!p) p = tier_os_map(size, alignment);
  if (p) tier_lsan_scan(p, size);
  return p;
}

static void os_release(void *context, void *p, size_t size) {
  (void)context;
  tier_lsan_stop_scanning(p, size);
  tier_os_unmap(p, size);
}

static bool os_purge(void *context, void *p, size_t size) {
  (void)context;
  return tier_os_purge(p, size);
}

static void *os_resize(void *context, void *p, size_t old_size, size_t new_size, size_t alignment) {
  (void)context;
  /* ThreadSanitizer does not follow mremap, and would keep the old owner of the new range. */
  if (alignment > tier_os_page_size() || tier_under_tsan()) return NULL;
  void *moved = tier_os_remap(p, old_size, new_size);
  if (moved) {
    tier_lsan_stop_scanning(p, old_size);
    tier_lsan_scan(moved, new_size);
  }
  return moved;
}

const tier_source tier_source_os = {os_acquire, os_release, NULL, os_purge, os_resize, true};

static void *malloc_acquire(void *context, size_t size, size_t alignment) {
  (void)context;
  if (alignment <= _Alignof(max_align_t) && alignment <= size) return malloc(size);
  void *p;
  return posix_memalign(&p, tier_max(alignment, sizeof p), size) == 0 ? p : NULL;
}

static void malloc_release(void *context, void *p, size_t size) {
  (void)context, (void)size;
  free(p);
}

static void *malloc_resize(void *context, void *p, size_t old_size, size_t new_size,
                           size_t alignment) {
  (void)context, (void)old_size;
  return alignment <= _Alignof(max_align_t) && alignment <= new_size ? realloc(p, new_size) : NULL;
}

const tier_source tier_source_malloc = {malloc_acquire, malloc_release, .resize = malloc_resize};

static void *kept(void *p) {
  if (p) tier_lsan_keep(p);
  return p;
}

static void *chunk_acquire(void *context, size_t size, size_t alignment) {
  return kept(malloc_acquire(context, size, alignment));
}

static void *chunk_resize(void *context, void *p, size_t old_size, size_t new_size,
                          size_t alignment) {
  return kept(malloc_resize(context, p, old_size, new_size, alignment));
}

const tier_source tier_source_malloc_chunks = {chunk_acquire, malloc_release, .purge = os_purge,
                                               .resize = chunk_resize};
