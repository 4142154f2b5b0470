/* Usage: sites [wait]
 * Allocates known amounts from known functions, on malloc or, with -DSIZED, on the sized API. Then
 * it exits, or says "ready" and waits for the end of its input. */
#include <stdint.h>
#include <string.h>
#include <unistd.h>

#include "tests/support/require.h"

#ifdef SIZED
#include <tieralloc/tieralloc.h>
#define ALLOC(n) tier_alloc(n)
#define ZEROED(n) tier_alloc_zeroed(n)
#define ALIGNED(n) tier_alloc_aligned(n, 256)
#define RESIZE(p, old_n, n) tier_realloc(p, old_n, n)
#define FREE(p, n) tier_free(p, n)
#else
#define ALLOC(n) malloc(n)
#define ZEROED(n) calloc(1, n)
#define ALIGNED(n) aligned_alloc(256, n)
#define RESIZE(p, old_n, n) realloc(p, n)
#define FREE(p, n) free(p)
#endif

#define SITE __attribute__((noipa)) static

enum { MIB = 1 << 20 };

static void *volatile sink;

static void *kept(void *p) {
  REQUIRE(p);
  return sink = p;
}

SITE void keep_small(void) { kept(ALLOC(32)); /* the guilty line */ }
SITE void keep_medium(void) { kept(ZEROED(4096)); }
SITE void keep_large(void) { kept(ALLOC(MIB)); }
SITE void keep_aligned(void) { kept(ALIGNED(1024)); }
SITE void *make_brief(void) { return kept(ALLOC(8192)); }
SITE void *make_outgrown(void) { return kept(ALLOC(1024)); }
SITE void *make_immovable(void) { return kept(ALLOC(2048)); }
SITE void keep_grown(void *p) { kept(RESIZE(p, 1024, 2048)); }

/* The sites take turns, in rounds that are all alike. */
SITE void run(void) {
  for (int i = 0; i < 1 << 20; i++) {
    keep_small();
    if (i % 64 != 0) continue;
    keep_medium();
    keep_aligned();
    FREE(make_brief(), 8192);
    keep_grown(make_outgrown());
    REQUIRE(!RESIZE(make_immovable(), 2048, PTRDIFF_MAX));
    if (i % 8192 == 0) keep_large();
  }
}

int main(int argc, char **argv) {
  run();
  if (argc < 2 || strcmp(argv[1], "wait") != 0) return 0;
  puts("ready");
  fflush(stdout);
  char byte;
  return read(STDIN_FILENO, &byte, 1) != 0;
}
