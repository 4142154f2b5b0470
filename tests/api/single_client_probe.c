/* Usage: single_client_probe HEAP [traced]
 * Takes a heap through refill, growth, realloc and trim, and prints how many pthread
 * calls that made. When traced, it stops itself before and after that work. */
#include <pthread.h>
#include <signal.h>
#include <string.h>
#include <sys/ptrace.h>
#include <tieralloc/tieralloc.h>
#include <unistd.h>

#include "tests/support/require.h"

static int pthread_calls;

#define COUNT_CALLS(result, name, parameters, arguments) \
  result __real_##name parameters; \
  result __wrap_##name parameters { \
    pthread_calls++; \
    return __real_##name arguments; /* NOLINT(bugprone-macro-parentheses) */ \
  }

COUNT_CALLS(int, pthread_mutex_lock, (pthread_mutex_t * mutex), (mutex))
COUNT_CALLS(int, pthread_mutex_trylock, (pthread_mutex_t * mutex), (mutex))
COUNT_CALLS(int, pthread_mutex_unlock, (pthread_mutex_t * mutex), (mutex))
COUNT_CALLS(int, pthread_once, (pthread_once_t * once, void (*call)(void)), (once, call))
COUNT_CALLS(void *, pthread_getspecific, (pthread_key_t key), (key))
COUNT_CALLS(int, pthread_setspecific, (pthread_key_t key, const void *value), (key, value))

TIER_DECLARE(declared, .single_client = true, .limit = 1 << 30)
TIER_DEFINE(declared)
TIER_DECLARE(classic, .single_client = true, .classic = true)
TIER_DEFINE(classic)

static tier_heap *heap;
static void *handle_alloc(size_t n) { return tier_heap_alloc(heap, n); }
static void handle_free(void *p, size_t n) { tier_heap_free(heap, p, n); }

static void work(void *(*allocate)(size_t), void (*release)(void *, size_t)) {
  static const struct {
    size_t size, count;
  } runs[] = {{24, 150}, {128, 50}, {4000, 30}, {700000, 6}};
  static void *blocks[4][150];

  for (size_t r = 0; r < 4; r++) {
    for (size_t i = 0; i < runs[r].count; i++) REQUIRE((blocks[r][i] = allocate(runs[r].size)));
  }
  void *p = tier_heap_realloc(heap, tier_heap_alloc_zeroed(heap, 16), 16, 200);
  release(p, 200);
  tier_heap_free_aligned(heap, tier_heap_alloc_aligned(heap, 8, 64), 8, 64);
  for (size_t r = 0; r < 4; r++) {
    for (size_t i = 0; i < runs[r].count; i++) release(blocks[r][i], runs[r].size);
  }
  tier_heap_free_batch(heap, 24, blocks[0], tier_heap_alloc_batch(heap, 24, blocks[0], 8));
  REQUIRE(tier_heap_trim(heap) > 0);
}

int main(int argc, char **argv) {
  REQUIRE(argc >= 2);
  const struct {
    const char *name;
    tier_heap *heap;
    void *(*allocate)(size_t);
    void (*release)(void *, size_t);
  } subjects[] = {
      {"process_wide", tier_single_heap(), tier_single_alloc, tier_single_free},
      {"declared", declared_heap(), declared_alloc, declared_free},
      {"classic", classic_heap(), classic_alloc, classic_free},
      {"run_time", tier_heap_create(&(tier_policy){.single_client = true}), handle_alloc,
       handle_free},
      {"thread_safe", tier_default_heap(), tier_alloc, tier_free},
  };
  size_t i = 0;
  while (strcmp(subjects[i].name, argv[1]) != 0) REQUIRE(++i < sizeof subjects / sizeof *subjects);

  /* Making a heap enters it in a process-wide list, under a lock. A declared heap is made by its
   * first call; the trim leaves it empty again. */
  heap = subjects[i].heap;
  subjects[i].release(subjects[i].allocate(8), 8);
  tier_heap_trim(heap);

  bool traced = argc > 2;
  pid_t self = getpid();
  if (traced) REQUIRE(ptrace(PTRACE_TRACEME, 0, NULL, NULL) == 0 && kill(self, SIGSTOP) == 0);
  pthread_calls = 0;
  work(subjects[i].allocate, subjects[i].release);
  if (traced) kill(self, SIGSTOP);

  tier_stats stats;
  tier_heap_stats(heap, &stats);
  REQUIRE(stats.refills >= 4 && stats.peak_held > 4000000 && stats.held == 0);
  printf("%d\n", pthread_calls);
  return 0;
}
