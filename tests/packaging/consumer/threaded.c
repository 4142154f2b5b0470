/* A user's program: threads allocate, and the main thread checks and frees. */
#include <pthread.h>
#include <stdio.h>
#include <string.h>
#include <tieralloc/tieralloc.h>

enum { THREADS = 4, BLOCKS = 2000 };

static void *fill(void *argument) {
  char **blocks = argument;
  for (size_t n = 1; n < BLOCKS; n++) {
    blocks[n] = tier_alloc(n);
    if (blocks[n]) memset(blocks[n], (char)n, n);
  }
  return NULL;
}

int main(void) {
  static char *blocks[THREADS][BLOCKS];
  pthread_t threads[THREADS];
  for (int t = 0; t < THREADS; t++) {
    if (pthread_create(&threads[t], NULL, fill, blocks[t]) != 0) return 1;
  }
  for (int t = 0; t < THREADS; t++) {
    pthread_join(threads[t], NULL);
    for (size_t n = 1; n < BLOCKS; n++) {
      char *p = blocks[t][n];
      if (!p || p[0] != (char)n || p[n - 1] != (char)n) return 1;
      tier_free(p, n);
    }
  }
  printf("%s %s %d.%d.%d\n", tier_version(), TIER_VERSION, TIER_VERSION_MAJOR, TIER_VERSION_MINOR,
         TIER_VERSION_PATCH);
  return 0;
}
