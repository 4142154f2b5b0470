/* Defines the array that FRONTS names. See fronts.h. */
#include "tests/api/declared_heaps.h"
#include "tests/api/fronts.h"

static tier_heap *run_heap(void) { return current_heap; }
static void *run_alloc(size_t n) { return tier_heap_alloc(current_heap, n); }
static void run_free(void *p, size_t n) { tier_heap_free(current_heap, p, n); }
static void *run_realloc(void *p, size_t old_n, size_t new_n) {
  return tier_heap_realloc(current_heap, p, old_n, new_n);
}
static void *run_alloc_zeroed(size_t n) { return tier_heap_alloc_zeroed(current_heap, n); }
static void *run_alloc_aligned(size_t n, size_t alignment) {
  return tier_heap_alloc_aligned(current_heap, n, alignment);
}
static void run_free_aligned(void *p, size_t n, size_t alignment) {
  tier_heap_free_aligned(current_heap, p, n, alignment);
}
static void *run_alloc_array(size_t count, size_t size) {
  return tier_heap_alloc_array(current_heap, count, size);
}
static void run_free_array(void *p, size_t count, size_t size) {
  tier_heap_free_array(current_heap, p, count, size);
}
static size_t run_alloc_batch(size_t n, void **blocks, size_t count) {
  return tier_heap_alloc_batch(current_heap, n, blocks, count);
}
static void run_free_batch(size_t n, void *const *blocks, size_t count) {
  tier_heap_free_batch(current_heap, n, blocks, count);
}
static size_t run_real_size(size_t n) { return tier_heap_real_size(current_heap, n); }
static size_t run_trim(void) { return tier_heap_trim(current_heap); }
static void run_flush(void) { tier_heap_flush(current_heap); }
static wide *run_new_one(void) { return TIER_HEAP_NEW(current_heap, wide); }
static void run_delete_one(wide *p) { TIER_HEAP_DELETE(current_heap, p); }
static wide *run_new_array(size_t count) { return TIER_HEAP_NEW_ARRAY(current_heap, wide, count); }
static void run_delete_array(wide *p, size_t count) {
  TIER_HEAP_DELETE_ARRAY(current_heap, p, count);
}

#define CONSTANT_CALLS(name) \
  static void name##_alloc_constants(void **blocks) { \
    blocks[0] = name##_alloc(0); \
    blocks[1] = name##_alloc(24); \
    blocks[2] = name##_alloc(128); \
    blocks[3] = name##_alloc(129); \
    blocks[4] = name##_alloc(32768); \
    blocks[5] = name##_alloc(32769); \
  }

#define MACRO_CALLS(name) \
  CONSTANT_CALLS(name) \
  static wide *name##_new_one(void) { return TIER_NEW(name, wide); } \
  static void name##_delete_one(wide *p) { TIER_DELETE(name, p); } \
  static wide *name##_new_array(size_t count) { return TIER_NEW_ARRAY(name, wide, count); } \
  static void name##_delete_array(wide *p, size_t count) { TIER_DELETE_ARRAY(name, p, count); }

CONSTANT_CALLS(run)
MACRO_CALLS(tier)
MACRO_CALLS(tier_single)
MACRO_CALLS(plain)
MACRO_CALLS(solo)
MACRO_CALLS(sgi)
MACRO_CALLS(sgi_solo)
MACRO_CALLS(direct)
MACRO_CALLS(guarded)

/* clang-format off */
#define FRONT(name, handle, classic) \
  {#name, classic, handle, name##_alloc, name##_free, name##_realloc, name##_alloc_zeroed, \
   name##_alloc_aligned, name##_free_aligned, name##_alloc_array, name##_free_array, \
   name##_alloc_batch, name##_free_batch, name##_real_size, name##_trim, name##_flush, \
   name##_new_one, name##_delete_one, name##_new_array, name##_delete_array, \
   name##_alloc_constants}
/* clang-format on */

const front FRONTS[FRONT_COUNT] = {
    FRONT(run, run_heap, false),
    FRONT(tier, tier_default_heap, false),
    FRONT(tier_single, tier_single_heap, false),
    FRONT(plain, plain_heap, false),
    FRONT(solo, solo_heap, false),
    FRONT(sgi, sgi_heap, true),
    FRONT(sgi_solo, sgi_solo_heap, true),
    FRONT(direct, direct_heap, false),
    FRONT(guarded, guarded_heap, false),
};
