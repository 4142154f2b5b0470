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
  depot->arena = arena;
}

static void close_depot(void) {
  tier_os_unmap(depot, sizeof *depot);
  tier_arena_destroy(arena);
}

static void put_in(size_t k, void *block) {
  tier_magazine *magazine = tier_depot_take_empty(depot);
  magazine->slots[magazine->count++] = block;
  tier_depot_put(depot, k, magazine);
}

static void *take_from(size_t k) {
  tier_magazine *magazine = tier_depot_take(depot, k);
  void *block = magazine ? magazine->slots[--magazine->count] : NULL;
  tier_depot_put(depot, k, magazine);
  return block;
}

static void put(void *block) { put_in(CLASS, block); }
static void *take(void) { return take_from(CLASS); }

static void *replacement;

/* What other threads do while a pop stalls: drain the stack, unmap those blocks, and push the top
 * magazine again with another. */
static void interfere(int signal) {
  (void)signal;
  mprotect(depot, sizeof *depot, PROT_READ | PROT_WRITE);
  tier_os_unmap(take(), 1);
  tier_os_unmap(take(), 1);
  put_in(CLASS + 1, &replacement); /* the lower magazine */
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
  void *top = depot->classes[CLASS].full.head;
  struct sigaction old;
  sigaction(SIGSEGV, &(struct sigaction){.sa_handler = interfere}, &old);
  mprotect(depot, sizeof *depot, PROT_READ);
  void *taken = take();
  sigaction(SIGSEGV, &old, NULL);
  CHECK(depot->empty.head == top); /* so the head really was the same pointer again */
  CHECK(taken == replacement && !take() && depot->classes[CLASS].retries == 1);
  CHECK(take_from(CLASS + 1) == &replacement);
  close_depot();
}

LAYER_TEST(Depot, PurgedMagazinesAreEachUsedAgainOnce) {
  enum { COUNT = 3 * TIER_MAGAZINE_SLOTS };
  static tier_magazine *magazines[COUNT];
  open_depot();
  for (size_t i = 0; i < COUNT; i++)
    (magazines[i] = tier_depot_take_empty(depot))->slots[0] = depot;
  for (size_t i = 0; i < COUNT; i++) tier_depot_put(depot, CLASS, magazines[i]);
  size_t mapped = arena->mapped, purged = 0;
  while (tier_depot_purge(depot)) continue;
  for (size_t i = 0; i < COUNT; i++) purged += magazines[i]->slots[0] == NULL;
  CHECK(purged == COUNT - 3 || tier_os_page_size() != TIER_PAGE);
  for (size_t i = 0; i < COUNT; i++) CHECK(tier_depot_take_empty(depot)->count++ == 0);
  for (size_t i = 0; i < COUNT; i++) CHECK(magazines[i]->count == 1);
  CHECK(arena->mapped == mapped);
  close_depot();
}

LAYER_TEST(Depot, ASingleClientsShelfIsLastInFirstOut) {
  char blocks[2];
  open_depot();
  arena->lock.shared = false;
  put(&blocks[0]);
  put(&blocks[1]);
  CHECK(depot->bytes == 32 && take() == &blocks[1] && take() == &blocks[0] && !take());
  CHECK(depot->bytes == 0 && depot->classes[CLASS].full.generation == 0);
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
