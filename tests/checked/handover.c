/* A correct program for ThreadSanitizer. Each thread's blocks reach the other only through the
 * allocator, so the only ordering between their writes is what the allocator tells it of. With an
 * argument, the threads share one block instead, which is a real race. */
#include <pthread.h>
#include <sched.h>
#include <stdatomic.h>
#include <string.h>
#include <tieralloc/tieralloc.h>

#include "tests/support/require.h"

enum { THREADS = 6, BLOCKS = 3000, TURNS = 4 * THREADS };

static atomic_int turn; /* relaxed, so it orders nothing */
static int *shared;

static void *work(void *first_turn) {
  static const size_t sizes[] = {16, 200, 3000, 70000, 700000};
  void *blocks[BLOCKS];
  for (int mine = (int)(intptr_t)first_turn; mine < TURNS; mine += THREADS) {
    while (atomic_load_explicit(&turn, memory_order_relaxed) != mine) sched_yield();
    for (size_t s = 0; s < sizeof sizes / sizeof *sizes; s++) {
      size_t count = sizes[s] < 1000 ? BLOCKS : 3000000 / sizes[s];
      for (size_t i = 0; i < count; i++) memset(blocks[i] = tier_alloc(sizes[s]), mine, 16);
      for (size_t i = 0; i < count; i++) tier_free(blocks[i], sizes[s]);
    }
    if (mine % 7 == 6) tier_trim();
    atomic_store_explicit(&turn, mine + 1, memory_order_relaxed);
  }
  return NULL;
}

static void *race(void *unused) {
  ++*shared;
  return unused;
}

int main(int argc, char **argv) {
  (void)argv;
  if (argc > 1) shared = tier_alloc_zeroed(sizeof *shared);
  pthread_t threads[THREADS];
  for (intptr_t i = 0; i < THREADS; i++) {
    REQUIRE(pthread_create(&threads[i], NULL, shared ? race : work, (void *)i) == 0);
  }
  for (size_t i = 0; i < THREADS; i++) pthread_join(threads[i], NULL);
  return 0;
}
