/* A server whose heap swells and empties, and which needs memory from outside the heap in between.
 * Each fits in its cgroup, but both do only if the heap keeps its idle memory under the soft limit.
 * Usage: churn MEMORY_MAX_FILE */
#include <sys/mman.h>
#include <unistd.h>

#include "tests/support/require.h"
#include "tests/support/self.h"

#define LIMIT (256 * MiB)
#define PEAK (228 * MiB)   /* 89% of the limit */
#define OUTSIDE (38 * MiB) /* 15%: over the limit with the peak, under it with 80% */
#define BLOCK MiB

enum { ROUNDS = 6, LIGHT_ROUNDS = 40, PAUSE_MICROSECONDS = 100000 };

static void touch(char *p, size_t size) {
  for (size_t at = 0; at < size; at += 4 * KiB) p[at] = 1;
}

static void swell_and_empty(size_t total) {
  static char *blocks[PEAK / BLOCK];
  for (size_t i = 0; i < total / BLOCK; i++) {
    REQUIRE((blocks[i] = malloc(BLOCK)));
    touch(blocks[i], BLOCK);
  }
  for (size_t i = 0; i < total / BLOCK; i++) free(blocks[i]);
}

/* The kernel kills at once if the new limit is below what is in use, so this comes at a quiet time.
 * Light work follows for some periods of decay, in which the heap can notice. */
static void bring_limit_down(const char *path) {
  char text[32];
  FILE *file = fopen(path, "r");
  REQUIRE(file && fgets(text, sizeof text, file) && fclose(file) == 0);
  if (strtoull(text, NULL, 10) == LIMIT) return;
  REQUIRE((file = fopen(path, "w")) && fprintf(file, "%zu", LIMIT) > 0 && fclose(file) == 0);
  for (int i = 0; i < LIGHT_ROUNDS; i++) {
    swell_and_empty(8 * MiB);
    usleep(PAUSE_MICROSECONDS);
  }
}

int main(int argc, char **argv) {
  REQUIRE(argc == 2);
  swell_and_empty(32 * MiB);
  bring_limit_down(argv[1]);
  for (int round = 0; round < ROUNDS; round++) {
    swell_and_empty(PEAK);
    fprintf(stderr, "round %d leaves %ld MiB resident\n", round, self_rss() / (long)MiB);
    char *outside = mmap(NULL, OUTSIDE, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    REQUIRE(outside != MAP_FAILED);
    touch(outside, OUTSIDE);
    REQUIRE(munmap(outside, OUTSIDE) == 0);
  }
  return 0;
}
