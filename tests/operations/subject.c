/* -DPOLICY=... adds a field to the policy of every heap that is made here. -DOLD_HEADERS leaves out
 * what release 1.0.0 lacks. */
#include "tests/operations/subject.h"

#include <malloc.h>
#include <pthread.h>
#include <semaphore.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "tests/support/require.h"
#include "tests/support/self.h"

#ifndef POLICY
#define POLICY .abort_on_oom = false
#endif

#ifdef OLD_HEADERS
#define COMPACT(call) NULL
#else
#define COMPACT(call) call
#endif

subject the;

TIER_DECLARE(declared, POLICY)
TIER_DEFINE(declared)
TIER_DECLARE(declared_single, .single_client = true, POLICY)
TIER_DEFINE(declared_single)

static tier_heap *made;
static tier_heap *made_heap(void) { return made; }
static void *made_alloc(size_t n) { return tier_heap_alloc(made, n); }
static void made_free(void *p, size_t n) { tier_heap_free(made, p, n); }
static void *made_realloc(void *p, size_t old, size_t n) {
  return tier_heap_realloc(made, p, old, n);
}

static void *libc_alloc(size_t n) { return malloc(n); }
static void libc_free(void *p, size_t n) { (void)n, free(p); }
static void *libc_realloc(void *p, size_t old, size_t n) { return (void)old, realloc(p, n); }

#ifndef OLD_HEADERS
static void *made_compact(void *p, size_t n) { return tier_heap_compact(made, p, n); }
static void *libc_compact(void *p, size_t n) { return (void)n, tier_malloc_compact(p); }
#endif

#define CALLS(name) name##_alloc, name##_free, name##_realloc, COMPACT(name##_compact)

static void *acquire(void *context, size_t size, size_t alignment) {
  (void)context;
  if (alignment > (size_t)getpagesize()) return NULL;
  void *p = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  return p == MAP_FAILED ? NULL : p;
}

static void release(void *context, void *p, size_t size) {
  (void)context;
  REQUIRE(munmap(p, size) == 0);
}

static bool purge(void *context, void *p, size_t size) {
  (void)context;
  return madvise(p, size, MADV_DONTNEED) == 0;
}

static const tier_source mapped = {.acquire = acquire, .release = release, .purge = purge};

void subject_open(const char *name) {
  static const subject fixed[] = {
      {"default", CALLS(tier), tier_default_heap, false},
      {"single", CALLS(tier_single), tier_single_heap, true},
      {"declared", CALLS(declared), declared_heap, false},
      {"declared_single", CALLS(declared_single), declared_single_heap, true},
      {"malloc", CALLS(libc), tier_default_heap, false},
  };
  static const tier_policy policies[] = {
      {.name = "plain", POLICY},
      {.name = "plain_single", .single_client = true, POLICY},
      {.name = "limited", .limit = 1024 * MiB, POLICY},
      {.name = "source", .source = &mapped, POLICY},
      {.name = "checked", .checked = true, POLICY},
      {.name = "checked_classic", .checked = true, .classic = true, POLICY},
      {.name = "passthrough", .passthrough = true, POLICY},
  };
  the.name = NULL;
  for (size_t i = 0; i < sizeof fixed / sizeof *fixed; i++) {
    if (strcmp(name, fixed[i].name) == 0) the = fixed[i];
  }
  for (size_t i = 0; i < sizeof policies / sizeof *policies; i++) {
    if (strcmp(name, policies[i].name) != 0) continue;
    made = tier_heap_create(&policies[i]);
    REQUIRE(made);
    the = (subject){name, CALLS(made), made_heap, policies[i].single_client};
  }
  REQUIRE(the.name);
}

bool subject_is(const char *name) { return strcmp(the.name, name) == 0; }

size_t subject_real_size(void *p, size_t n) {
  return subject_is("malloc") ? malloc_usable_size(p) : tier_heap_real_size(the.heap(), n);
}

const tier_stats *subject_stats(void) {
  static tier_stats stats;
  tier_heap_stats(the.heap(), &stats);
  return &stats;
}

typedef struct errand {
  void (*job)(void);
  sem_t *done; /* NULL if the thread ends */
} errand;

static void *run_errand(void *context) {
  errand task = *(errand *)context;
  task.job();
  if (!task.done) return NULL;
  sem_post(task.done);
  for (;;) pause();
}

void on_thread_that_ends(void (*job)(void)) {
  pthread_t thread;
  errand task = {job, NULL};
  REQUIRE(pthread_create(&thread, NULL, run_errand, &task) == 0);
  REQUIRE(pthread_join(thread, NULL) == 0);
}

void on_thread_that_sleeps(void (*job)(void)) {
  static sem_t done;
  pthread_t thread;
  errand task = {job, &done};
  REQUIRE(sem_init(&done, 0, 0) == 0);
  REQUIRE(pthread_create(&thread, NULL, run_errand, &task) == 0);
  while (sem_wait(&done) != 0) continue;
  pthread_detach(thread);
}
