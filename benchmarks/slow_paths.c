/* slow_paths in-order|shuffled: allocates and frees more blocks than a cache holds, has callgrind
 * count one such pass over a warm heap, and prints the number of blocks. The driver reads from the
 * profile what the calls that missed the cache cost. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <tieralloc/tieralloc.h>
#include <valgrind/callgrind.h>

/* 32 MiB is twice the most that one thread's cache may hold. The passes let batches grow. */
enum { SIZE = 32, BLOCKS = 1 << 20, WARM_UP_PASSES = 2 };

static void *blocks[BLOCKS];

static void allocate_all(bool shuffled) {
  for (size_t i = 0; i < BLOCKS; i++) {
    blocks[i] = tier_alloc(SIZE);
    if (!blocks[i]) exit(EXIT_FAILURE);
  }
  uint64_t random = 1;
  for (size_t i = BLOCKS; shuffled && i > 1; i--) {
    random = random * 6364136223846793005 + 1442695040888963407;
    size_t other = ((random >> 32) * i) >> 32;
    void *block = blocks[other];
    blocks[other] = blocks[i - 1];
    blocks[i - 1] = block;
  }
}

static void free_all(void) {
  for (size_t i = 0; i < BLOCKS; i++) tier_free(blocks[i], SIZE);
}

int main(int argc, char **argv) {
  if (argc != 2 || (strcmp(argv[1], "in-order") != 0 && strcmp(argv[1], "shuffled") != 0)) {
    (void)fputs("usage: slow_paths in-order|shuffled\n", stderr);
    return EXIT_FAILURE;
  }
  for (int pass = 0; pass <= WARM_UP_PASSES; pass++) {
    if (pass == WARM_UP_PASSES) CALLGRIND_START_INSTRUMENTATION;
    allocate_all(strcmp(argv[1], "shuffled") == 0);
    free_all();
  }
  printf("%d\n", BLOCKS);
  return EXIT_SUCCESS;
}
