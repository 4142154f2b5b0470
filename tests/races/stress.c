/* Threads trade blocks of 8 bytes to 100 MiB through every call, while decay, trim and fork run.
 * Usage: stress [SEED [STEPS]] */
#include <malloc.h>
#include <pthread.h>
#include <sys/wait.h>
#include <tieralloc/tieralloc.h>
#include <unistd.h>

#include "tests/support/random.h"
#include "tests/support/require.h"
#include "tests/support/stamp.h"

enum { THREADS = 4, LIVES = 4, SLOTS = 512, CHILD_STEPS = 300, SECONDS_UNTIL_HUNG = 120 };

/* A big block is marked only here and there, or page faults would take all of the time. */
enum { MARK_SIZE = 512, DENSE_PART = 64 << 10, MARK_STRIDE = 256 << 10 };

/* The start of every block says how big it is, and so what its marks are. */
static uint64_t tag_of(size_t size) { return (uint64_t)size << 32 | (uint32_t)(size * 0x9e3779b1); }
static size_t size_of(const void *p) { return *(const uint64_t *)p >> 32; }
static size_t min(size_t a, size_t b) { return a < b ? a : b; }

static size_t next_mark(size_t at) { return at + (at < DENSE_PART ? MARK_SIZE : MARK_STRIDE); }
static size_t last_mark(size_t size) { return (size - 8) / 8 * 8; }

static void mark(char *p, size_t size) {
  for (size_t at = 0; at < size; at = next_mark(at)) {
    stamp(p + at, min(MARK_SIZE, size - at), tag_of(size));
  }
  stamp(p + last_mark(size), size - last_mark(size), tag_of(size));
}

static void check_marks(const char *p, size_t size, uint64_t tag) {
  for (size_t at = 0; at < size; at = next_mark(at)) {
    REQUIRE(has_stamp(p + at, min(MARK_SIZE, size - at), tag));
  }
}

static void check(const char *p, size_t size, uint64_t tag) {
  check_marks(p, size, tag);
  REQUIRE(has_stamp(p + last_mark(size), size - last_mark(size), tag));
}

static size_t any_size(uint64_t *random) {
  size_t kind = random_below(random, 256);
  size_t most = kind < 2 ? 100 << 20 : kind < 12 ? 8 << 20 : kind < 64 ? 600 << 10 : 32 << 10;
  return 8 + random_below(random, most >> (kind < 64 ? 0 : random_below(random, 10)));
}

static char *allocate(uint64_t *random) {
  size_t size = any_size(random);
  size_t kind = random_below(random, 4);
  size_t alignment = (size_t)16 << (kind == 0 ? random_below(random, 19) : 0);
  char *p = kind == 0 ? memalign(alignment, size) : kind == 1 ? calloc(1, size) : malloc(size);
  REQUIRE(p && (uintptr_t)p % alignment == 0 && malloc_usable_size(p) >= size);
  if (kind == 1) check(p, size, 0);
  mark(p, size);
  return p;
}

static char *resize(uint64_t *random, char *p) {
  size_t old = size_of(p);
  size_t nearby = min(8 + old / 2 + random_below(random, old), 100 << 20);
  size_t size = random_below(random, 2) ? nearby : any_size(random);
  check(p, old, tag_of(old));
  p = realloc(p, size);
  REQUIRE(p && malloc_usable_size(p) >= size);
  check_marks(p, min(old, size), tag_of(old));
  mark(p, size);
  return p;
}

static void release(char *p) {
  if (p) check(p, size_of(p), tag_of(size_of(p)));
  free(p);
}

static char *slots[SLOTS];

static char *swap(size_t slot, char *p) {
  return __atomic_exchange_n(&slots[slot], p, __ATOMIC_ACQ_REL);
}

/* Enough blocks of one class to reach the depot, and to fill and empty spans. */
static void burst(uint64_t *random) {
  enum { COUNT = 1000 };
  void *blocks[COUNT];
  size_t size = 8 + random_below(random, 600);
  for (size_t i = 0; i < COUNT; i++) {
    REQUIRE((blocks[i] = malloc(size)));
    stamp(blocks[i], size, (uintptr_t)blocks[i]);
  }
  random_shuffle_blocks(random, blocks, COUNT);
  for (size_t i = 0; i < COUNT; i++) {
    REQUIRE(has_stamp(blocks[i], size, (uintptr_t)blocks[i]));
    free(blocks[i]);
  }
}

static void step(uint64_t *random) {
  size_t slot = random_below(random, SLOTS);
  size_t kind = random_below(random, 1024);
  if (kind == 0) tier_trim();
  if (kind == 1) usleep(3000); /* so that its cache is taken while it sleeps */
  if (kind >= 1016) burst(random);
  char *p = kind % 4 == 0 ? swap(slot, NULL) : NULL;
  release(swap(slot, p ? resize(random, p) : allocate(random)));
}

static void empty_the_slots(void) {
  for (size_t slot = 0; slot < SLOTS; slot++) release(swap(slot, NULL));
}

static void fork_and_carry_on(uint64_t *random) {
  pid_t child = fork();
  REQUIRE(child >= 0);
  if (child == 0) {
    alarm(SECONDS_UNTIL_HUNG);
    for (size_t i = 0; i < CHILD_STEPS; i++) step(random);
    empty_the_slots();
    tier_trim();
    _exit(0);
  }
  int status = 0;
  REQUIRE(waitpid(child, &status, 0) == child && status == 0);
}

static size_t steps = 4000;

static void *live(void *random) {
  for (size_t i = 0; i < steps; i++) {
    step(random);
    if (random_below(random, 2048) == 0) fork_and_carry_on(random);
  }
  return NULL;
}

/* Threads start and end while the others work. */
static void *live_and_die(void *random) {
  for (size_t i = 0; i < LIVES; i++) {
    pthread_t thread;
    REQUIRE(pthread_create(&thread, NULL, live, random) == 0);
    REQUIRE(pthread_join(thread, NULL) == 0);
  }
  return NULL;
}

int main(int argc, char **argv) {
  uint64_t seed = argc > 1 ? strtoull(argv[1], NULL, 0) : 1;
  if (argc > 2) steps = strtoull(argv[2], NULL, 0);
  alarm(SECONDS_UNTIL_HUNG);
  REQUIRE(tier_configure("decay", "1ms"));
  pthread_t threads[THREADS];
  uint64_t randoms[THREADS];
  for (size_t i = 0; i < THREADS; i++) {
    randoms[i] = random_next(&seed);
    REQUIRE(pthread_create(&threads[i], NULL, live_and_die, &randoms[i]) == 0);
  }
  for (size_t i = 0; i < THREADS; i++) REQUIRE(pthread_join(threads[i], NULL) == 0);
  empty_the_slots();
  tier_trim();

  static tier_stats stats;
  tier_heap_stats(tier_default_heap(), &stats);
  REQUIRE(stats.refills > 0); /* malloc is ours */
  REQUIRE(stats.in_use + stats.cached + stats.depot + stats.pool == stats.held);
  REQUIRE_AT_MOST(stats.in_use, 64 << 10); /* the C library's own */
  REQUIRE_AT_MOST(stats.held - stats.unbacked, 1 << 20);
  return 0;
}
