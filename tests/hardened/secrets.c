/* Usage: secrets SUBJECT
 * What a hardened heap keeps from a program that reads free memory, guesses or overruns. */
#include <string.h>

#include "tests/operations/subject.h"
#include "tests/support/require.h"
#include "tests/support/self.h"

enum { COUNT = 4000 };

static uintptr_t *blocks[COUNT];

static void take(size_t count, size_t size) {
  for (size_t i = 0; i < count; i++) REQUIRE((blocks[i] = the.alloc(size)));
}

/* Whether it is within 4 GiB of the block. A random word is, once in two thousand million. */
static bool looks_near(uintptr_t word, const void *block) {
  return word - (uintptr_t)block + 4096 * MiB < 8192 * MiB;
}

/* Every other block stays live, so that the free ones stay mapped wherever they go. */
static void free_blocks_show_no_address(size_t count, size_t size) {
  take(count, size);
  for (size_t i = 0; i < count; i++) memset(blocks[i], 0, size);
  for (size_t i = 1; i < count; i += 2) the.free(blocks[i], size);
  for (size_t i = 1; i < count; i += 2) {
    REQUIRE(!looks_near(blocks[i][0], blocks[i]) && !looks_near(blocks[i][1], blocks[i]));
    /* Nor does the difference of two links, as it would under a fixed mask. */
    uintptr_t difference = blocks[i][0] ^ blocks[1][0];
    REQUIRE(i == 1 || difference == 0 || difference >> 24 != 0);
  }
  uintptr_t *reused = the.alloc(size);
  REQUIRE(reused[0] == 0 && reused[1] == 0); /* a new owner sees nothing of the seal */
}

static void fresh_blocks_are_shuffled(size_t size) {
  take(COUNT, size);
  size_t same_step = 0, upward = 0;
  for (size_t i = 2; i < COUNT; i++) {
    same_step += blocks[i] - blocks[i - 1] == blocks[i - 1] - blocks[i - 2];
    upward += blocks[i] > blocks[i - 1];
  }
  REQUIRE_AT_MOST(same_step, COUNT / 5);
  REQUIRE_AT_MOST(upward, COUNT * 7 / 10);
}

/* Two heaps with the same history differ in their order and in their seals. */
static void each_heap_has_its_own_secrets(void) {
  static uintptr_t order[2][64], seal[2];
  for (size_t i = 0; i < 2; i++) {
    tier_heap *heap = tier_heap_create(&(tier_policy){.hardened = true});
    uintptr_t *p = NULL;
    for (size_t j = 0; j < 64; j++) order[i][j] = (uintptr_t)(p = tier_heap_alloc(heap, 32)) % 4096;
    tier_heap_flush(heap);
    p = tier_heap_alloc(heap, 20000);
    tier_heap_free(heap, p, 20000);
    seal[i] = p[0] ^ p[1] ^ (uintptr_t)p;
    tier_heap_destroy(heap); /* the next may well get the same addresses */
  }
  REQUIRE(memcmp(order[0], order[1], sizeof order[0]) != 0);
  REQUIRE(seal[0] != seal[1]);
}

typedef struct mapping {
  uintptr_t start, end;
  bool guard;
} mapping;

static mapping mappings[4096];
static size_t mapping_count;

static void read_mappings(void) {
  FILE *maps = fopen("/proc/self/maps", "r");
  REQUIRE(maps);
  char line[1024], *rest;
  for (mapping_count = 0; fgets(line, sizeof line, maps); mapping_count++) {
    REQUIRE(mapping_count < sizeof mappings / sizeof *mappings);
    mapping *each = &mappings[mapping_count];
    each->start = strtoul(line, &rest, 16);
    each->end = strtoul(rest + 1, &rest, 16);
    each->guard = strncmp(rest, " ---", 4) == 0;
  }
  fclose(maps);
}

static bool is_between_guards(const mapping *each) {
  return each[-1].guard && each[-1].end == each->start && each[1].guard &&
         each[1].start == each->end;
}

/* The mappings that lie between guard pages, and hold no block, are as big as the bookkeeping. */
static void bookkeeping_is_guarded(void) {
  long before = self_mapping_count();
  take(COUNT, 128 * KiB);
  long half_way = self_mapping_count();
  REQUIRE_AT_MOST(half_way - before, 300);
  take(COUNT - COUNT / 8, 128 * KiB);
  REQUIRE_AT_MOST(self_mapping_count() - half_way, 60); /* they grow far more slowly than it does */
  read_mappings();
  size_t guarded = 0;
  for (size_t i = 1; i + 1 < mapping_count; i++) {
    bool has_block = false;
    for (size_t j = 0; j < COUNT; j++) {
      has_block |= (uintptr_t)blocks[j] - mappings[i].start < mappings[i].end - mappings[i].start;
    }
    if (!has_block && !mappings[i].guard && is_between_guards(&mappings[i]))
      guarded += mappings[i].end - mappings[i].start;
  }
  REQUIRE_AT_MOST(subject_stats()->metadata, guarded);
}

static void guards_go_with_their_heap(void) {
  long before = self_mapping_count();
  for (int i = 0; i < 50; i++) {
    tier_heap *heap = tier_heap_create(&(tier_policy){.hardened = true});
    REQUIRE(tier_heap_alloc(heap, 100) && tier_heap_alloc(heap, MiB));
    tier_heap_destroy(heap);
  }
  REQUIRE_AT_MOST(self_mapping_count(), before + 4);
}

int main(int argc, char **argv) {
  REQUIRE(argc == 2);
  subject_open(argv[1]);
  fresh_blocks_are_shuffled(16);
  fresh_blocks_are_shuffled(200);
  fresh_blocks_are_shuffled(2000);
  free_blocks_show_no_address(COUNT, 8);
  free_blocks_show_no_address(COUNT, 48);
  free_blocks_show_no_address(100, 5000);
  free_blocks_show_no_address(6, 100000);
  bookkeeping_is_guarded();
  each_heap_has_its_own_secrets();
  guards_go_with_their_heap();
}
