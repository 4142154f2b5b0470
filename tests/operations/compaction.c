/* Usage: compaction SUBJECT [SCENARIO]
 * After nine blocks in ten are freed at random, one pass and a trim bring RSS to 1.25 times the
 * live bytes. With no scenario, it tests what compaction keeps. */
#include <errno.h>
#include <pthread.h>
#include <sys/mman.h>

#include "tests/operations/subject.h"
#include "tests/support/random.h"
#include "tests/support/require.h"
#include "tests/support/self.h"
#include "tests/support/stamp.h"

/* Each thread has its own last span of each class, so threads need more to make that small. */
#define TOTAL (thread_count > 1 ? 320 * MiB : 160 * MiB)

enum { MOST_THREADS = 4 };

typedef struct block {
  void *p;
  size_t size;
} block;

typedef struct part {
  block *blocks;
  size_t count;
  size_t live_bytes;
  uint64_t random;
} part;

static size_t least, most, thread_count;
static part parts[MOST_THREADS];
static pthread_barrier_t barrier;

static void fill_and_thin(part *own) {
  for (size_t bytes = 0; bytes < TOTAL / thread_count; own->count++) {
    size_t size =
        most ? least + random_below(&own->random, most - least + 1) : random_size(&own->random);
    block *each = &own->blocks[own->count];
    *each = (block){the.alloc(size), size};
    REQUIRE(each->p);
    stamp(each->p, size, own->count);
    bytes += size;
  }
  for (size_t i = own->count; i > 0; i--) {
    block *each = &own->blocks[i * 1000003 % own->count]; /* a prime, so each comes once */
    if (random_below(&own->random, 10) == 0) continue;
    the.free(each->p, each->size);
    each->p = NULL;
  }
}

static void compact(part *other) {
  for (size_t i = 0; i < other->count; i++) {
    block *each = &other->blocks[i];
    if (!each->p) continue;
    each->p = the.compact(each->p, each->size);
    other->live_bytes += subject_real_size(each->p, each->size);
  }
  for (size_t i = 0; i < other->count; i++) {
    REQUIRE(!other->blocks[i].p || has_stamp(other->blocks[i].p, other->blocks[i].size, i));
  }
}

/* Each thread compacts the blocks of the next, all at once. */
static void *work(void *index) {
  fill_and_thin(&parts[(size_t)index]);
  pthread_barrier_wait(&barrier);
  compact(&parts[((size_t)index + 1) % thread_count]);
  return NULL;
}

static void rss_follows_the_live_bytes(size_t least_size, size_t most_size, size_t threads) {
  least = least_size, most = most_size, thread_count = threads;
  size_t table = TOTAL / 8 * sizeof(block), live_bytes = 0;
  block *blocks = mmap(NULL, table, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  REQUIRE(blocks != MAP_FAILED);
  long before = self_rss();
  pthread_t others[MOST_THREADS];
  pthread_barrier_init(&barrier, NULL, (unsigned)threads);
  for (size_t i = 0; i < threads; i++)
    parts[i] = (part){blocks + i * (TOTAL / 8 / threads), .random = i};
  for (size_t i = 1; i < threads; i++) REQUIRE(!pthread_create(&others[i], NULL, work, (void *)i));
  work(NULL);
  for (size_t i = 1; i < threads; i++) pthread_join(others[i], NULL);
  for (size_t i = 0; i < threads; i++) live_bytes += parts[i].live_bytes;
  munmap(blocks, table);
  tier_heap_trim(the.heap());
  printf("%s: %.3f times the live bytes\n", the.name,
         (double)(self_rss() - before) / (double)live_bytes);
  REQUIRE_AT_MOST(self_rss() - before, live_bytes + live_bytes / 4);
}

static void what_need_not_move_stays(void) {
  static void *blocks[20000];
  size_t moved = 0;
  for (size_t i = 0; i < 20000; i++) blocks[i] = the.alloc(64);
  for (size_t i = 0; i < 20000; i++) moved += the.compact(blocks[i], 64) != blocks[i];
  REQUIRE_AT_MOST(moved, 1024); /* only the last span has room */
  for (size_t size = 40000; size < 64 * MiB; size *= 10) {
    void *p = the.alloc(size);
    REQUIRE(the.compact(p, size) == p);
    the.free(p, size);
  }
  REQUIRE(the.compact(NULL, 64) == NULL);
  if (subject_is("malloc")) return;
  void *libcs = malloc(64);
  REQUIRE(tier_malloc_compact(libcs) == libcs);
  free(libcs);
}

/* In a heap that is at its limit, and with blocks that have an alignment. */
static void it_never_fails(tier_policy policy, bool moves) {
  static void *blocks[8192];
  policy.limit = MiB;
  tier_heap *heap = tier_heap_create(&policy);
  size_t count = 0, moved = 0;
  while (count < 8192 && (blocks[count] = tier_heap_alloc_aligned(heap, 100, 256))) count++;
  for (size_t i = 0; i < count; i++) {
    stamp(blocks[i], 100, i);
    if (i % 10) tier_heap_free_aligned(heap, blocks[i], 100, 256);
  }
  size_t in_use = (tier_heap_flush(heap), count + 9) / 10;
  errno = EDOM;
  for (size_t i = 0; i < count; i += 10) {
    void *p = tier_heap_compact(heap, blocks[i], 100);
    REQUIRE(p && (uintptr_t)p % 256 == 0 && has_stamp(p, 100, i) && errno == EDOM);
    moved += p != blocks[i];
    blocks[i] = p;
  }
  REQUIRE(moves ? moved > in_use / 2 : moved == 0);
  for (size_t i = 0; i < count; i += 10) tier_heap_free_aligned(heap, blocks[i], 100, 256);
  static tier_stats stats;
  tier_heap_trim(heap);
  tier_heap_stats(heap, &stats);
  REQUIRE(stats.in_use == 0 && stats.held == 0);
  tier_heap_destroy(heap);
}

int main(int argc, char **argv) {
  static const struct {
    const char *name;
    size_t least, most, threads; /* no sizes: those of random_size */
  } scenarios[] = {{"tiny", 32, 32, 1},    {"small", 100, 100, 1}, {"big", 3000, 3000, 1},
                   {"mixed", 16, 1024, 1}, {"all", 0, 0, 1},       {"threads", 16, 1024, 4}};
  REQUIRE(argc >= 2);
  subject_open(argv[1]);
  for (size_t i = 0; argc > 2; i++) {
    REQUIRE(i < sizeof scenarios / sizeof *scenarios);
    if (strcmp(argv[2], scenarios[i].name) != 0) continue;
    rss_follows_the_live_bytes(scenarios[i].least, scenarios[i].most, scenarios[i].threads);
    return 0;
  }
  what_need_not_move_stays();
  it_never_fails((tier_policy){0}, true);
  it_never_fails((tier_policy){.single_client = true}, true);
  it_never_fails((tier_policy){.hardened = true}, true);
  it_never_fails((tier_policy){.checked = true}, false);
  it_never_fails((tier_policy){.classic = true}, false);
  it_never_fails((tier_policy){.passthrough = true}, false);
}
