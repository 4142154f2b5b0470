/* malloc on a kernel that really refuses. It may fail with ENOMEM, but not early, and it recovers.
 * Usage: scarcity commit SIZE ROOM_IN_MIB | scarcity mappings */
#include <errno.h>
#include <malloc.h>
#include <stdbool.h>
#include <string.h>
#include <sys/mman.h>

#include "tests/support/random.h"
#include "tests/support/require.h"
#include "tests/support/self.h"
#include "tests/support/stamp.h"

enum { MOST_BLOCKS = 100000, STAMP_SIZE = 16, MOST_MAPPINGS = 1000, SLOTS = 64, STEPS = 1500 };

static void *blocks[MOST_BLOCKS];

static bool take(size_t i, size_t size) {
  errno = 0;
  blocks[i] = malloc(size);
  REQUIRE(blocks[i] || errno == ENOMEM);
  if (blocks[i]) stamp(blocks[i], STAMP_SIZE, i);
  return blocks[i];
}

static void drop(size_t i) {
  REQUIRE(!blocks[i] || has_stamp(blocks[i], STAMP_SIZE, i));
  free(blocks[i]);
  blocks[i] = NULL;
}

/* Three quarters of the room must be had; the rest is for rounding and bookkeeping. */
static void fill_and_empty(size_t size, size_t room) {
  size_t count = 0;
  while (take(count, size)) REQUIRE(++count < MOST_BLOCKS);
  for (size_t i = 0; i < count; i++) drop(i);
  fprintf(stderr, "blocks of %zu bytes got %zu MiB of %zu\n", size, count * size / MiB, room / MiB);
  REQUIRE(count * size >= room / 4 * 3);
}

static size_t any_size(uint64_t *random) {
  return STAMP_SIZE + random_below(random, (64 * MiB) >> random_below(random, 20));
}

static void work(uint64_t *random, bool may_fail) {
  for (int step = 0; step < STEPS; step++) {
    size_t i = random_below(random, SLOTS);
    if (blocks[i] && step % 3 == 0) {
      void *moved = realloc(blocks[i], any_size(random));
      REQUIRE(moved || (may_fail && errno == ENOMEM));
      if (moved) blocks[i] = moved;
    } else {
      drop(i);
      REQUIRE(take(i, any_size(random)) || may_fail);
    }
    if (step % 256 == 0) malloc_trim(0);
  }
}

/* The program takes every mapping that the kernel allows, so that none can be added or split. */
static void run_out_of_mappings(void) {
  static void *pages[MOST_MAPPINGS];
  uint64_t random = 1;
  size_t count = 0;
  work(&random, false);
  while ((pages[count] = mmap(NULL, 1, PROT_READ, MAP_SHARED | MAP_ANONYMOUS, -1, 0)) != MAP_FAILED)
    REQUIRE(++count < MOST_MAPPINGS);
  work(&random, true);
  while (count > 0) REQUIRE(munmap(pages[--count], 1) == 0);
  work(&random, false);
  for (size_t i = 0; i < SLOTS; i++) drop(i);
}

int main(int argc, char **argv) {
  if (argc == 2 && strcmp(argv[1], "mappings") == 0) {
    run_out_of_mappings();
    return 0;
  }
  REQUIRE(argc == 4 && strcmp(argv[1], "commit") == 0);
  size_t size = strtoull(argv[2], NULL, 10);
  size_t room = strtoull(argv[3], NULL, 10) * MiB;
  fill_and_empty(size, room);
  fill_and_empty(8 * MiB, room); /* what one size has left must serve another */
  return 0;
}
