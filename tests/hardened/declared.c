/* A declared hardened heap, as C and as C++. Linked with --wrap for the library's two slow entries,
 * it shows that the calls are inline. It ends with a double free. */
#include <tieralloc/tieralloc.h>

#include "tests/support/require.h"

TIER_DECLARE(guarded, .hardened = true)
TIER_DEFINE(guarded)
TIER_DECLARE(lonely, .hardened = true, .single_client = true, .name = "lonely")
TIER_DEFINE(lonely)

static size_t slow_calls;

TIER_EXTERN_ void *TIER_LAYOUT_(__real_tier_heap_alloc)(tier_heap *heap, size_t n);
TIER_EXTERN_ void TIER_LAYOUT_(__real_tier_heap_free)(tier_heap *heap, void *p, size_t n);
TIER_EXTERN_ void *TIER_LAYOUT_(__wrap_tier_heap_alloc)(tier_heap *heap, size_t n);
TIER_EXTERN_ void TIER_LAYOUT_(__wrap_tier_heap_free)(tier_heap *heap, void *p, size_t n);

void *TIER_LAYOUT_(__wrap_tier_heap_alloc)(tier_heap *heap, size_t n) {
  slow_calls++;
  return TIER_LAYOUT_(__real_tier_heap_alloc)(heap, n);
}

void TIER_LAYOUT_(__wrap_tier_heap_free)(tier_heap *heap, void *p, size_t n) {
  slow_calls++;
  TIER_LAYOUT_(__real_tier_heap_free)(heap, p, n);
}

int main(void) {
  for (size_t i = 0; i < 10000; i++) {
    guarded_free(guarded_alloc(i % 64), i % 64);
    lonely_free(lonely_alloc(i % 64), i % 64);
  }
  REQUIRE(slow_calls > 0);
  REQUIRE_AT_MOST(slow_calls, 100);
  void *p = guarded_alloc(48);
  guarded_free(p, 48);
  guarded_free(p, 48);
}
