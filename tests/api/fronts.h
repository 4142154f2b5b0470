/* A front is one way to call one heap, as a table, so that a test is written once for them all.
 * fronts.inc is compiled three times: as C, as C++, and as C with TIER_NO_INLINE. */
#ifndef TESTS_API_FRONTS_H
#define TESTS_API_FRONTS_H

#include <tieralloc/tieralloc.h>

#ifdef __cplusplus
extern "C" {
#endif

typedef struct wide {
  char bytes[192];
} __attribute__((aligned(64))) wide;

/* Constant sizes find their class at compile time. */
enum { CONSTANT_SIZE_COUNT = 6 };
static const size_t constant_sizes[CONSTANT_SIZE_COUNT] = {0, 24, 128, 129, 32768, 32769};

typedef struct front {
  const char *name;
  bool classic;
  tier_heap *(*heap)(void);
  void *(*alloc)(size_t n);
  void (*free)(void *p, size_t n);
  void *(*realloc)(void *p, size_t old_n, size_t new_n);
  void *(*alloc_zeroed)(size_t n);
  void *(*alloc_aligned)(size_t n, size_t alignment);
  void (*free_aligned)(void *p, size_t n, size_t alignment);
  void *(*alloc_array)(size_t count, size_t size);
  void (*free_array)(void *p, size_t count, size_t size);
  size_t (*alloc_batch)(size_t n, void **blocks, size_t count);
  void (*free_batch)(size_t n, void *const *blocks, size_t count);
  size_t (*real_size)(size_t n);
  size_t (*trim)(void);
  void (*flush)(void);
  wide *(*new_one)(void);
  void (*delete_one)(wide *p);
  wide *(*new_array)(size_t count);
  void (*delete_array)(wide *p, size_t count);
  void (*alloc_constants)(void **blocks); /* one of each of constant_sizes */
} front;

/* The front at this index calls whichever run-time heap `current_heap` names. */
enum { RUN_TIME_FRONT = 0, FRONT_COUNT = 9 };
extern tier_heap *current_heap;

extern const front c_fronts[FRONT_COUNT];
extern const front cpp_fronts[FRONT_COUNT];
extern const front no_inline_fronts[FRONT_COUNT];

#ifdef __cplusplus
}
#endif

#endif
