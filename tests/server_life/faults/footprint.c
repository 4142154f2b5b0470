/* What the process holds, beside what it uses. */
#include <semaphore.h>
#include <sys/prctl.h>

#include "tests/server_life/faults/scenarios.h"

enum { PRODUCERS = 8, PARCEL = 512, PARCELS_EACH = 200, PARCEL_BLOCK = 256 };

static struct producer {
  sem_t empty, full;
  void *blocks[PARCEL];
} producers[PRODUCERS];

static void *produce(void *argument) {
  struct producer *self = argument;
  for (int parcel = 0; parcel < PARCELS_EACH; parcel++) {
    sem_wait(&self->empty);
    for (int i = 0; i < PARCEL; i++) self->blocks[i] = take_block(PARCEL_BLOCK);
    sem_post(&self->full);
  }
  return NULL;
}

/* 200 MiB pass through, and 1 MiB is live. */
void consumer_only_frees(void) {
  long before = self_rss();
  pthread_t threads[PRODUCERS];
  for (int p = 0; p < PRODUCERS; p++) {
    sem_init(&producers[p].empty, 0, 1);
    sem_init(&producers[p].full, 0, 0);
    threads[p] = start_thread(produce, &producers[p]);
  }
  for (int parcel = 0; parcel < PRODUCERS * PARCELS_EACH; parcel++) {
    struct producer *from = &producers[parcel % PRODUCERS];
    sem_wait(&from->full);
    for (int i = 0; i < PARCEL; i++) drop_block(from->blocks[i], PARCEL_BLOCK);
    sem_post(&from->empty);
    if (parcel % 100 == 99) REQUIRE_AT_MOST(self_rss() - before, 17 * MiB);
  }
  for (int p = 0; p < PRODUCERS; p++) join_thread(threads[p]);
}

void free_at_random_and_trim(void) {
  enum { COUNT = 800000 }; /* 200 MiB */
  void **blocks = pointer_table(COUNT);
  uint64_t random = 1;
  long before = self_rss();
  for (size_t i = 0; i < COUNT; i++) {
    size_t n = 8 + random_below(&random, 512);
    REQUIRE((blocks[i] = subject_alloc(n)));
    *(size_t *)blocks[i] = n;
  }
  REQUIRE(self_rss() - before > (long)(150 * MiB));
  random_shuffle_blocks(&random, blocks, COUNT);
  for (size_t i = 0; i < COUNT; i++) subject_free(blocks[i], *(size_t *)blocks[i]);
  subject_trim();
  REQUIRE_AT_MOST(self_rss() - before, 4 * MiB);
}

void change_of_class(void) {
  const size_t live = 64 * MiB, sizes[] = {128, 320, 1024, 192, 8192, 256 * KiB, 512};
  void **blocks = pointer_table(live / 128);
  uint64_t random = 2;
  long before = self_rss();
  for (size_t s = 0; s < sizeof sizes / sizeof *sizes; s++) {
    size_t count = live / sizes[s];
    for (size_t i = 0; i < count; i++) blocks[i] = take_block(sizes[s]);
    REQUIRE_AT_MOST(self_rss() - before, live * 135 / 100);
    random_shuffle_blocks(&random, blocks, count);
    for (size_t i = 0; i < count; i++) subject_free(blocks[i], sizes[s]);
  }
}

/* Threads take turns to run `job`, then sleep until the process ends. */
static sem_t job_done, never;
static void (*job)(void);

static void *work_then_sleep(void *unused) {
  job();
  sem_post(&job_done);
  sem_wait(&never);
  return unused;
}

static void start_sleepers(int count, void (*each)(void)) {
  job = each;
  sem_init(&job_done, 0, 0);
  sem_init(&never, 0, 0);
  for (int i = 0; i < count; i++) {
    start_thread(work_then_sleep, NULL);
    sem_wait(&job_done);
  }
}

static void burst(void) {
  for (size_t n = 128; n <= 16 * KiB; n += n / 2) churn(n, 128 * KiB / n);
}

void burst_then_sleep(void) {
  enum { THREADS = 300 };
  long before = self_rss();
  start_sleepers(THREADS, burst);
  /* total_cache_cap, and for each thread its least cache, stack and share of part-used pages. */
  REQUIRE_AT_MOST(self_rss() - before, 32 * MiB + THREADS * (200 * KiB));
  subject_trim();
  REQUIRE_AT_MOST(self_rss() - before, 2 * MiB + THREADS * (40 * KiB));
}

static void keep_a_few_blocks(void) {
  for (size_t n = 16; n <= 1024; n *= 4) take_block(n);
}

/* Run with FAKE_HUGE_ALWAYS. */
void light_threads(void) {
  enum { THREADS = 1000 };
  long before = self_rss();
  start_sleepers(THREADS, keep_a_few_blocks);
  REQUIRE(fake_kernel_mappings() > 0);
  REQUIRE_AT_MOST(self_rss() - before, THREADS * (100 * KiB));
  REQUIRE(prctl(PR_GET_THP_DISABLE, 0, 0, 0, 0) == 0);
}

void trim_alternate_spans(void) {
  const size_t total = 128 * MiB, stretch = 256 * KiB, sizes[] = {1024, stretch};
  void **blocks = pointer_table(total / 1024);
  long mappings = self_mapping_count();
  for (size_t s = 0; s < 2; s++) {
    size_t n = sizes[s], count = total / n, run = stretch / n;
    for (size_t i = 0; i < count; i++) blocks[i] = take_block(n);
    long full = self_rss();
    for (size_t i = 0; i < count; i++) {
      if (i / run % 2) drop_block(blocks[i], n);
    }
    subject_trim();
    REQUIRE_AT_MOST(self_rss(), full - total / 4);
    REQUIRE_AT_MOST(self_mapping_count() - mappings, 48); /* there are 256 holes */
    for (size_t i = 0; i < count; i++) {
      if (i / run % 2 == 0) drop_block(blocks[i], n);
    }
    subject_trim();
  }
}

void grow_one_block(void) {
  const size_t step = 4 * KiB, most = 400 * MiB;
  char *p = subject_alloc(step);
  int moves = 0;
  for (size_t n = step; n < most; n += step) {
    if (n % MiB == 0) {
      p[n - 1] = (char)(n / MiB);
      take_block(100 * KiB); /* a neighbour that may get in the way */
    }
    uintptr_t old = (uintptr_t)p;
    REQUIRE((p = subject_realloc(p, n, n + step)));
    moves += (uintptr_t)p != old;
  }
  for (size_t n = MiB; n < most; n += MiB) REQUIRE(p[n - 1] == (char)(n / MiB));
  REQUIRE_AT_MOST(moves, 70); /* four for each of the 17 doublings */
}

void barely_use_zeroed_block(void) {
  const size_t size = 512 * MiB, stride = 4 * MiB;
  long before = self_rss();
  for (int round = 0; round < 3; round++) { /* fresh memory, then used */
    char *p = subject_zeroed(size);
    REQUIRE(p);
    for (size_t i = 0; i < size; i += stride) REQUIRE(p[i]++ == 0);
    REQUIRE_AT_MOST(self_rss() - before, 12 * MiB);
    subject_free(p, size);
  }
}
