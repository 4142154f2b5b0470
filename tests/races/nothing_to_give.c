/* A heap that is over its allowance, but whose source cannot purge, does not keep trying. */
#include <pthread.h>
#include <stdlib.h>
#include <tieralloc/tieralloc.h>

#include "tests/support/plain_source.h"
#include "tests/support/require.h"

enum { BLOCKS = 60000, SIZE = 1024, LARGE = 600000, PAIRS = 100, MOST_LOCKS_A_PAIR = 50 };

static long locks;

/* NOLINTBEGIN(bugprone-reserved-identifier): the linker's names */
int __real_pthread_mutex_unlock(pthread_mutex_t *mutex);
int __wrap_pthread_mutex_unlock(pthread_mutex_t *mutex) {
  locks++;
  return __real_pthread_mutex_unlock(mutex);
}
/* NOLINTEND(bugprone-reserved-identifier) */

int main(void) {
  static void *blocks[BLOCKS];
  tier_heap *heap = tier_heap_create(&(tier_policy){.source = &plain_source});
  REQUIRE(heap);
  for (int i = 0; i < BLOCKS; i++) REQUIRE((blocks[i] = tier_heap_alloc(heap, SIZE)));
  for (int i = 0; i < BLOCKS; i++) {
    if (i % 60) tier_heap_free(heap, blocks[i], SIZE);
  }
  long before = locks;
  for (int i = 0; i < PAIRS; i++) tier_heap_free(heap, tier_heap_alloc(heap, LARGE), LARGE);
  REQUIRE(locks > before);
  REQUIRE_AT_MOST(locks - before, PAIRS * MOST_LOCKS_A_PAIR);
  return 0;
}
