/* A plugin with more thread-locals than the loader keeps spare, which uses each kind of heap. */
#include <pthread.h>
#include <string.h>
#include <tieralloc/tieralloc.h>

#include "tests/support/require.h"

TIER_DECLARE(own, .name = "own")
TIER_DEFINE(own)

__thread char buffer[64 << 10];

enum { SIZE = 40 };

static void *work(void *heap) {
  for (int i = 0; i < 1000; i++) {
    void *blocks[] = {tier_alloc(SIZE), own_alloc(SIZE), tier_heap_alloc(heap, SIZE)};
    REQUIRE(blocks[0] && blocks[1] && blocks[2]);
    for (int b = 0; b < 3; b++) memset(blocks[b], b, SIZE);
    tier_free(blocks[0], SIZE);
    own_free(blocks[1], SIZE);
    tier_heap_free(heap, blocks[2], SIZE);
  }
  return NULL;
}

int main(void) {
  static tier_stats stats;
  tier_heap *heap = tier_heap_create(NULL);
  pthread_t thread;
  REQUIRE(heap && pthread_create(&thread, NULL, work, heap) == 0);
  work(heap);
  REQUIRE(pthread_join(thread, NULL) == 0);
  tier_heap_stats(own_heap(), &stats);
  REQUIRE(stats.in_use == 0 && stats.held > 0 && stats.threads == 1);
  tier_heap_destroy(heap);
  return 0;
}
