#include "lib/depot/depot.h"

#include <signal.h>
#include <sys/mman.h>

#include "lib/base/os.h"
#include "tests/layers/layer_test.h"

enum { CLASS = 2 };

static tier_arena *arena;
static tier_depot *depot;

static void open_depot(void) {
  arena = tier_arena_create(true, false);
  depot = tier_os_map(sizeof *depot, 1);
}

static void close_depot(void) {
  tier_os_unmap(depot, sizeof *depot);
  tier_arena_destroy(arena);
}

static void put(void *head) { tier_depot_put(depot, arena, CLASS, (tier_batch){head, 1}); }
static void *take(void) { return tier_depot_take(depot, CLASS).head; }

static void *replacement;

/* What other threads do while a pop stalls: drain the stack, unmap those blocks, and push the top
 * descriptor again with another batch. */
static void interfere(int signal) {
  (void)signal;
  mprotect(depot, sizeof *depot, PROT_READ | PROT_WRITE);
  tier_os_unmap(take(), 1);
  tier_os_unmap(take(), 1);
  tier_depot_put(depot, arena, CLASS + 1, (tier_batch){&replacement, 1}); /* the lower descriptor */
  put(replacement);
}

/* The depot is read-only, so the pop reads the head and its successor, then faults on its
 * compare-and-swap. Without the generation it would go on to install that stale successor. */
LAYER_TEST(Depot, APopThatStallsBeforeItsSwapIsNotFooled) {
  static char block;
  replacement = &block;
  open_depot();
  put(&block);
  CHECK(take() == &block); /* a stack's first pop has one more store, before it reads the head */
  put(tier_os_map(1, 1));
  put(tier_os_map(1, 1));
  void *top = depot->classes[CLASS].batches.head;
  struct sigaction old;
  sigaction(SIGSEGV, &(struct sigaction){.sa_handler = interfere}, &old);
  mprotect(depot, sizeof *depot, PROT_READ);
  void *taken = take();
  sigaction(SIGSEGV, &old, NULL);
  CHECK(depot->unused.head == top); /* so the head really was the same pointer again */
  CHECK(taken == replacement && !take() && depot->classes[CLASS].retries == 1);
  CHECK(tier_depot_take(depot, CLASS + 1).head == &replacement);
  close_depot();
}

enum { THREADS = 6, BATCHES = 4, ROUNDS = 100000 };

/* Each thread holds two batches and puts back the first, which is the pattern that ABA needs. The
 * plain increments are also a race for ThreadSanitizer if the depot does not order them. */
static void *churn(void *taken) {
  for (int round = 0; round < ROUNDS; round++) {
    size_t *held[2] = {take(), take()};
    for (size_t i = 0; i < 2; i++) {
      if (!held[i]) continue;
      ++*held[i];
      ++*(size_t *)taken;
      put(held[i]);
    }
  }
  return NULL;
}

LAYER_TEST(Depot, FewBatchesAmongManyThreadsHaveOneOwnerEach) {
  size_t uses[BATCHES] = {0};
  size_t taken[THREADS] = {0};
  pthread_t threads[THREADS];
  open_depot();
  for (size_t i = 0; i < BATCHES; i++) put(&uses[i]);
  for (size_t i = 0; i < THREADS; i++) pthread_create(&threads[i], NULL, churn, &taken[i]);
  size_t total = 0;
  for (size_t i = 0; i < THREADS; i++) {
    pthread_join(threads[i], NULL);
    total += taken[i];
  }
  CHECK(total > 0 && depot->classes[CLASS].blocks == BATCHES);
  for (size_t i = 0; i < BATCHES; i++) {
    size_t *batch = take();
    CHECK(batch && *batch != SIZE_MAX);
    total -= *batch;
    *batch = SIZE_MAX;
  }
  CHECK(total == 0 && !take() && depot->bytes == 0);
  close_depot();
}
