/* A heap calls a user's source under one lock. A thread that waits for it must get it between the
 * steps of a long trim, and not after the last. */
#include <fcntl.h>
#include <pthread.h>
#include <sched.h>
#include <semaphore.h>
#include <stdatomic.h>
#include <string.h>
#include <sys/syscall.h>
#include <tieralloc/tieralloc.h>
#include <unistd.h>

#include "tests/support/require.h"

#define MIB ((size_t)1 << 20)

enum { SIZE = 32768, BLOCKS = 8192 };

static tier_heap *heap;
static sem_t trim_has_begun;
static atomic_long waiter; /* its id, once it is about to allocate */
static bool trimming;
static size_t given, given_before_acquire;

static bool is_asleep(long id) {
  char path[64], text[512] = {0};
  snprintf(path, sizeof path, "/proc/self/task/%ld/stat", id);
  int fd = open(path, O_RDONLY);
  REQUIRE(fd >= 0 && read(fd, text, sizeof text - 1) > 0 && close(fd) == 0);
  return strstr(text, ") S ") != NULL;
}

static void *acquire(void *context, size_t size, size_t alignment) {
  (void)context;
  given_before_acquire = given;
  return aligned_alloc(alignment, size);
}

/* The trim's first call of the source lasts until the other thread is waiting. */
static void count_given(size_t size) {
  if (!trimming) return;
  if (given == 0) {
    REQUIRE(sem_post(&trim_has_begun) == 0);
    while (!waiter || !is_asleep(waiter)) usleep(1000);
  }
  given += size;
}

static void release(void *context, void *p, size_t size) {
  (void)context;
  count_given(size);
  free(p);
}

static bool purge(void *context, void *p, size_t size) {
  (void)context, (void)p;
  count_given(size);
  return true;
}

static void *allocate(void *unused) {
  /* Waking it then does not stop the trim, so it cannot get the lock by luck. */
  pthread_setschedparam(pthread_self(), SCHED_BATCH, &(struct sched_param){0});
  REQUIRE(sem_wait(&trim_has_begun) == 0);
  waiter = syscall(SYS_gettid);
  REQUIRE(tier_heap_alloc(heap, 256 * MIB));
  return unused;
}

static void use_one_cpu(void) {
  cpu_set_t cpus;
  CPU_ZERO(&cpus);
  CPU_SET(sched_getcpu(), &cpus);
  REQUIRE(sched_setaffinity(0, sizeof cpus, &cpus) == 0);
}

/* With survivors the trim purges, and without them it releases chunks. */
static void trim_beside_a_waiter(bool survivors) {
  const tier_source source = {.acquire = acquire, .release = release, .purge = purge};
  REQUIRE((heap = tier_heap_create(&(tier_policy){.source = &source})));
  static void *blocks[BLOCKS];
  for (int i = 0; i < BLOCKS; i++) REQUIRE((blocks[i] = tier_heap_alloc(heap, SIZE)));
  for (int i = 0; i < BLOCKS; i++) {
    if (!survivors || i % 16 != 0) tier_heap_free(heap, blocks[i], SIZE);
  }

  pthread_t thread;
  waiter = 0;
  given = 0;
  REQUIRE(pthread_create(&thread, NULL, allocate, NULL) == 0);
  trimming = true;
  tier_heap_trim(heap);
  REQUIRE_AT_MOST(128, given / MIB);
  REQUIRE(pthread_join(thread, NULL) == 0);
  trimming = false;
  REQUIRE_AT_MOST(given_before_acquire / MIB, given / MIB / 2);
  tier_heap_destroy(heap);
}

int main(void) {
  use_one_cpu();
  REQUIRE(tier_configure("decay", "off") && sem_init(&trim_has_begun, 0, 0) == 0);
  trim_beside_a_waiter(true);
  trim_beside_a_waiter(false);
}
