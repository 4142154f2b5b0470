/* Usage: both_apis glibc|shared|separate
 * Threads trade blocks of malloc and of the sized API. The argument says who should serve malloc:
 * glibc, the very heap of tier_alloc, or another copy of tieralloc. */
#include <malloc.h>
#include <pthread.h>
#include <string.h>
#include <tieralloc/tieralloc.h>

#include "tests/support/require.h"

enum { THREADS = 4, BLOCKS = 1500, KINDS = 3 };

static tier_heap *heap;
static char *blocks[THREADS][BLOCKS][KINDS];

/* Frees what an earlier thread left, and leaves new blocks. */
static void *replace(void *argument) {
  char *(*own)[KINDS] = argument;
  for (size_t n = 1; n < BLOCKS; n++) {
    char **p = own[n];
    for (size_t k = 0; k < KINDS; k++) {
      REQUIRE(!p[k] || (p[k][0] == (char)(n + k) && p[k][n - 1] == (char)(n + k)));
    }
    free(p[0]);
    tier_free(p[1], n);
    tier_heap_free(heap, p[2], n);
    p[0] = malloc(n);
    p[1] = tier_alloc(n);
    p[2] = tier_heap_alloc(heap, n);
    for (size_t k = 0; k < KINDS; k++) memset(p[k], (char)(n + k), n);
  }
  return NULL;
}

static size_t in_use(void) {
  tier_stats stats;
  tier_heap_stats(tier_default_heap(), &stats);
  return stats.in_use;
}

static const char *who_serves_malloc(void) {
  size_t before = in_use();
  void *p = malloc(20000);
  bool shared = in_use() > before;
  bool glibc = malloc_usable_size(p) % 16 == 8; /* its blocks have an 8-byte header */
  free(p);
  return shared ? "shared" : glibc ? "glibc" : "separate";
}

int main(int argc, char **argv) {
  REQUIRE(argc == 2 && (heap = tier_heap_create(NULL)));
  for (int round = 0; round < 4; round++) {
    pthread_t threads[THREADS];
    for (int t = 0; t < THREADS; t++) {
      REQUIRE(pthread_create(&threads[t], NULL, replace, blocks[t]) == 0);
    }
    tier_trim();
    malloc_trim(0);
    for (int t = 0; t < THREADS; t++) pthread_join(threads[t], NULL);
    replace(blocks[round % THREADS]);
    void *p = tier_single_alloc(40);
    tier_single_free(p, 40);
    REQUIRE(tier_heap_alloc(tier_single_heap(), 40) == p);
  }
  tier_heap_destroy(heap);
  fprintf(stderr, "malloc: %s\n", who_serves_malloc());
  return strcmp(who_serves_malloc(), argv[1]) != 0;
}
