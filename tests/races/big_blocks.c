/* What big blocks keep, and leave behind, when they are resized and reused. Usage: big_blocks CASE
 */
#include <pthread.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <tieralloc/tieralloc.h>
#include <unistd.h>

#include "tests/support/plain_source.h"
#include "tests/support/require.h"
#include "tests/support/stamp.h"

#define MIB ((size_t)1 << 20)

static tier_stats stats_of(tier_heap *heap) {
  tier_stats stats;
  tier_heap_stats(heap, &stats);
  return stats;
}

static void *filled(void *p, size_t size) {
  REQUIRE(p);
  return memset(p, 1, size);
}

static void *grown(tier_heap *heap, size_t size) {
  void *p = filled(tier_heap_alloc(heap, 4096), 4096);
  return filled(tier_heap_realloc(heap, p, 4096, size), size);
}

/* Each round has a big scratch buffer, and keeps a small result. */
static void results_pin_scratch(void) {
  enum { ROUNDS = 8 };
  tier_heap *heap = tier_heap_create(NULL);
  for (int i = 0; i < ROUNDS; i++) {
    tier_heap_free(heap, grown(heap, 24 * MIB), 24 * MIB);
    grown(heap, 2 * MIB);
  }
  tier_heap_trim(heap);
  REQUIRE_AT_MOST(stats_of(heap).held / MIB, ROUNDS * 2 * 2 + 32);
}

static void spare_room_under_a_limit(void) {
  tier_heap *heap = tier_heap_create(&(tier_policy){.limit = 40 * MIB});
  tier_heap_free(heap, grown(heap, 24 * MIB), 24 * MIB);
  grown(heap, 2 * MIB);
  REQUIRE(tier_heap_alloc(heap, 16 * MIB));
}

static tier_heap *heap_without_resize(size_t limit) {
  return tier_heap_create(&(tier_policy){.source = &plain_source, .limit = limit});
}

static void shrink_without_resize(void) {
  tier_heap *heap = heap_without_resize(100 * MIB);
  REQUIRE(tier_heap_realloc(heap, tier_heap_alloc(heap, 80 * MIB), 80 * MIB, MIB));
  REQUIRE(tier_heap_alloc(heap, 30 * MIB));
}

static void growth_without_resize(void) {
  tier_heap *heap = heap_without_resize(100 * MIB);
  REQUIRE(tier_heap_realloc(heap, tier_heap_alloc(heap, 4096), 4096, 45 * MIB));
  REQUIRE(tier_heap_alloc(heap, 20 * MIB));
}

static void advise(char *p, size_t size, int advice) {
  size_t page = (size_t)sysconf(_SC_PAGESIZE);
  REQUIRE(p && madvise(p + -(uintptr_t)p % page, size - page, advice) == 0);
}

static void require_a_child_to_see(tier_heap *heap, size_t size) {
  void *p = tier_heap_alloc(heap, size);
  REQUIRE(p);
  stamp(p, size, 7);
  pid_t child = fork();
  if (child == 0) _exit(!has_stamp(p, size, 7));
  int status = 0;
  REQUIRE(waitpid(child, &status, 0) == child && status == 0);
}

static void advice_after_shrinking(void) {
  tier_heap *heap = tier_heap_create(NULL);
  void *p = tier_heap_alloc(heap, 24 * MIB);
  advise(p, 24 * MIB, MADV_DONTFORK);
  tier_heap_free(heap, tier_heap_realloc(heap, p, 24 * MIB, MIB), MIB);
  require_a_child_to_see(heap, 16 * MIB);
}

static void wipe_on_fork(void) {
  tier_heap *heap = tier_heap_create(NULL);
  void *p = tier_heap_alloc(heap, 16 * MIB);
  advise(p, 16 * MIB, MADV_WIPEONFORK);
  tier_heap_free(heap, p, 16 * MIB);
  require_a_child_to_see(heap, 16 * MIB);
}

/* Whenever the source is asked to purge, another thread uses some free pages, and it refuses. */
static tier_heap *churned;
static size_t refusals;

static void *churn(void *unused) {
  enum { COUNT = 20 }; /* they fit in the free pages, so the source is not needed */
  void *blocks[COUNT];
  REQUIRE(tier_heap_alloc_batch(churned, MIB, blocks, COUNT) == COUNT);
  tier_heap_free_batch(churned, MIB, blocks, COUNT);
  return unused;
}

static bool refuse(void *context, void *p, size_t size) {
  (void)context, (void)p, (void)size;
  pthread_t thread;
  if (!churned) return false;
  REQUIRE_AT_MOST(++refusals, 1000);
  REQUIRE(pthread_create(&thread, NULL, churn, NULL) == 0 && pthread_join(thread, NULL) == 0);
  return false;
}

static void trim_with_refusals(void) {
  enum { BLOCKS = 2 };
  const tier_source source = {.acquire = plain_acquire, .release = plain_release, .purge = refuse};
  tier_heap *heap = tier_heap_create(&(tier_policy){.source = &source});
  void *blocks[BLOCKS];
  for (int i = 0; i < BLOCKS; i++) REQUIRE((blocks[i] = tier_heap_alloc(heap, 16 * MIB)));
  for (int i = 0; i < BLOCKS; i++) REQUIRE(tier_heap_realloc(heap, blocks[i], 16 * MIB, MIB));
  churned = heap;
  tier_heap_trim(heap);
  REQUIRE(refusals > 0);
}

#define CASE(name) \
  { #name, name }

static const struct {
  const char *name;
  void (*run)(void);
} cases[] = {CASE(results_pin_scratch),    CASE(spare_room_under_a_limit),
             CASE(shrink_without_resize),  CASE(growth_without_resize),
             CASE(advice_after_shrinking), CASE(wipe_on_fork),
             CASE(trim_with_refusals)};

int main(int argc, char **argv) {
  for (size_t i = 0; argc == 2 && i < sizeof cases / sizeof *cases; i++) {
    if (strcmp(argv[1], cases[i].name) != 0) continue;
    cases[i].run();
    return 0;
  }
  fputs("usage: big_blocks CASE\n", stderr);
  return 2;
}
