/* Two threads on each CPU trade stamped blocks, while decay and trim empty their caches. */
#include <pthread.h>
#include <sched.h>
#include <tieralloc/tieralloc.h>
#include <unistd.h>

#include "tests/support/random.h"
#include "tests/support/require.h"
#include "tests/support/self.h"
#include "tests/support/stamp.h"

enum { CPUS = 32, THREADS = 2 * CPUS, SLOTS = 64, STEPS = 12, BLOCKS = 1200 };

/* Enough blocks of one class to fill magazines, and so to reach the depot. */
struct parcel {
  size_t size;
  void *blocks[BLOCKS];
};

static struct parcel *slots[SLOTS];
static pthread_barrier_t all_started;

static struct parcel *pack(size_t size) {
  struct parcel *parcel = malloc(sizeof *parcel);
  REQUIRE(parcel);
  parcel->size = size;
  for (size_t i = 0; i < BLOCKS; i++) {
    REQUIRE((parcel->blocks[i] = malloc(size)));
    stamp(parcel->blocks[i], size, (uintptr_t)&parcel->blocks[i]);
  }
  return parcel;
}

static void unpack(struct parcel *parcel) {
  for (size_t i = 0; parcel && i < BLOCKS; i++) {
    REQUIRE(has_stamp(parcel->blocks[i], parcel->size, (uintptr_t)&parcel->blocks[i]));
    free(parcel->blocks[i]);
  }
  free(parcel);
}

static void *trade(void *number) {
  uint64_t random = *(size_t *)number + 1;
  free(malloc(1)); /* takes a shard while it may still use every CPU */
  cpu_set_t cpus;
  CPU_ZERO(&cpus);
  CPU_SET(*(size_t *)number % CPUS, &cpus);
  REQUIRE(sched_setaffinity(0, sizeof cpus, &cpus) == 0);
  pthread_barrier_wait(&all_started);
  for (int step = 0; step < STEPS; step++) {
    struct parcel *parcel = pack((size_t)16 << random_below(&random, 4));
    unpack(__atomic_exchange_n(&slots[random_below(&random, SLOTS)], parcel, __ATOMIC_ACQ_REL));
    if (random_below(&random, 64) == 0) tier_trim();
    if (random_below(&random, 8) == 0) usleep(3000); /* so that its cache is taken meanwhile */
  }
  return NULL;
}

int main(void) {
  REQUIRE(tier_configure("decay", "10ms"));
  REQUIRE(pthread_barrier_init(&all_started, NULL, THREADS) == 0);
  pthread_t threads[THREADS];
  size_t numbers[THREADS];
  for (size_t i = 0; i < THREADS; i++) {
    numbers[i] = i;
    REQUIRE(pthread_create(&threads[i], NULL, trade, &numbers[i]) == 0);
  }
  for (size_t i = 0; i < THREADS; i++) REQUIRE(pthread_join(threads[i], NULL) == 0);
  for (size_t i = 0; i < SLOTS; i++) unpack(slots[i]);
  tier_trim();

  static tier_stats stats;
  tier_heap_stats(tier_default_heap(), &stats);
  REQUIRE(stats.refills > 0); /* malloc is ours */
  REQUIRE(stats.in_use + stats.cached + stats.depot + stats.pool == stats.held);
  REQUIRE_AT_MOST(stats.in_use, 64 * KiB); /* the C library's own */
  return 0;
}
