/* Usage: walk [SUBJECT]...
 * The heap walk. With no arguments it tests the subjects that suit a sanitizer. */
#include <errno.h>
#include <pthread.h>

#include "tests/operations/subject.h"
#include "tests/support/random.h"
#include "tests/support/require.h"
#include "tests/support/self.h"
#include "tests/support/stamp.h"

enum { COUNT = 6000, MOST_SEEN = 1 << 17 };

typedef struct block {
  void *p;
  size_t size;
} block;

static block held[COUNT]; /* with the size that was asked for; `p` is NULL once it is freed */
static block seen[MOST_SEEN];
static size_t seen_count;
static uint64_t random_state = 1;

static bool note(void *context, void *p, size_t size) {
  REQUIRE(context == seen && seen_count < MOST_SEEN);
  seen[seen_count++] = (block){p, size};
  return true;
}

static int by_address(const void *a, const void *b) {
  uintptr_t left = (uintptr_t)((const block *)a)->p, right = (uintptr_t)((const block *)b)->p;
  return (left > right) - (left < right);
}

/* Returns how many blocks were visited besides those that are held, each of which must be. */
static size_t walk_with(bool (*visit)(void *, void *, size_t)) {
  seen_count = 0;
  REQUIRE(tier_heap_walk(the.heap(), visit, seen));
  qsort(seen, seen_count, sizeof *seen, by_address);
  for (size_t i = 1; i < seen_count; i++) REQUIRE(seen[i - 1].p != seen[i].p);
  size_t others = seen_count;
  for (block *each = held; each != held + COUNT; each++) {
    if (!each->p) continue;
    const block *found = bsearch(each, seen, seen_count, sizeof *seen, by_address);
    REQUIRE(found && found->size == subject_real_size(each->p, each->size));
    REQUIRE(has_stamp(each->p, each->size < 256 ? each->size : 256, (uintptr_t)each));
    others--;
  }
  return others;
}

/* The C library has blocks of its own in malloc's heap, and one more for each thread. */
static size_t allowed;
static void walk_is_exact(void) { REQUIRE_AT_MOST(walk_with(note), allowed); }

static void hold(block *slot, void *p, size_t size) {
  REQUIRE(p);
  stamp(p, size < 256 ? size : 256, (uintptr_t)slot);
  *slot = (block){p, size};
}

static void fill(void) {
  static const size_t rare[] = {0, 1, 32768, 32769, 524288, 524289, 3 * MiB + 5, 33 * MiB};
  for (size_t i = 0; i < COUNT; i++) {
    size_t size = i < 24 ? rare[i % 8] : random_size(&random_state);
    if (!held[i].p) hold(&held[i], the.alloc(size), size);
  }
}

static void free_one_in(size_t period) {
  for (block *each = held; each != held + COUNT; each++) {
    if (!each->p || random_below(&random_state, period)) continue;
    the.free(each->p, each->size);
    each->p = NULL;
  }
}

static void churn(void) {
  free_one_in(2);
  fill();
  free_one_in(3);
}

static void resized_blocks_have_their_new_size(void) {
  static const size_t sizes[] = {100, 40000, 90000, 2 * MiB, 40 * MiB, 50 * MiB, 600000, 300};
  fill();
  for (size_t i = 0; i < sizeof sizes / sizeof *sizes; i++) {
    hold(&held[30], the.realloc(held[30].p, held[30].size, sizes[i]), sizes[i]);
    walk_is_exact();
  }
}

static void aligned_blocks_are_visited(void) {
  for (size_t alignment = 32; alignment <= 4096; alignment *= 2) {
    block aligned = {tier_heap_alloc_aligned(the.heap(), 70000, alignment), 70000};
    REQUIRE_AT_MOST(walk_with(note), allowed + 1);
    const block *found = bsearch(&aligned, seen, seen_count, sizeof *seen, by_address);
    REQUIRE(found && found->size >= aligned.size);
    tier_heap_free_aligned(the.heap(), aligned.p, aligned.size, alignment);
  }
}

static bool stop_at_ten(void *count, void *p, size_t size) {
  (void)p, (void)size;
  return ++*(size_t *)count < 10;
}

static void a_visit_can_stop_it(void) {
  size_t count = 0;
  REQUIRE(!tier_heap_walk(the.heap(), stop_at_ten, &count) && errno == ECANCELED && count == 10);
  REQUIRE(!tier_heap_walk(the.heap(), NULL, NULL) && errno == EINVAL);
}

static block made[MOST_SEEN];

static bool note_and_allocate(void *context, void *p, size_t size) {
  size_t n = random_size(&random_state);
  made[seen_count] = (block){the.alloc(n), n};
  if (seen_count % 1000 == 0) tier_heap_trim(the.heap());
  if (seen_count == 5) REQUIRE(!tier_heap_walk(the.heap(), stop_at_ten, &(size_t){0}));
  return note(context, p, size);
}

static void a_visit_may_use_the_heap(void) {
  REQUIRE_AT_MOST(walk_with(note_and_allocate), allowed);
  for (size_t i = 0; i < seen_count; i++) the.free(made[i].p, made[i].size);
  walk_is_exact();
}

static bool free_it(void *context, void *p, size_t size) {
  (void)context;
  the.free(p, size);
  return true;
}

static void a_walk_can_free_everything(void) {
  REQUIRE(tier_heap_walk(the.heap(), free_it, NULL));
  memset(held, 0, sizeof held);
  REQUIRE(walk_with(note) == 0 && subject_stats()->in_use == 0);
}

static bool stop;

static void *keep_busy(void *seed) {
  uint64_t random = (uintptr_t)seed;
  block own[500] = {{NULL, 0}};
  for (size_t i = 0; !__atomic_load_n(&stop, __ATOMIC_RELAXED); i++) {
    block *slot = &own[random_below(&random, 500)];
    size_t size = i % 512 == 0 ? (i % 4096 ? MiB : 33 * MiB) : random_size(&random);
    the.free(slot->p, slot->size);
    *slot = (block){the.alloc(size), size};
    if (i % 4000 == 0) tier_heap_trim(the.heap());
  }
  for (size_t i = 0; i < 500; i++) the.free(own[i].p, own[i].size);
  return NULL;
}

/* ThreadSanitizer cannot follow the emptying of other threads' caches, so there it is left out. */
static bool can_walk(void) {
  bool walked = tier_heap_walk(the.heap(), stop_at_ten, &(size_t){0}) || errno == ECANCELED;
#ifndef TIER_THREAD_SANITIZER_
  REQUIRE(walked);
#endif
  REQUIRE(walked || errno == ENOTSUP);
  return walked;
}

static void other_threads_may_run(void) {
  pthread_t threads[2];
  stop = false;
  for (size_t i = 0; i < 2; i++) REQUIRE(!pthread_create(&threads[i], NULL, keep_busy, (void *)i));
  for (int i = 0; i < 20; i++) {
#ifdef TIER_THREAD_SANITIZER_
    can_walk();
#else
    walk_with(note);
#endif
  }
  __atomic_store_n(&stop, true, __ATOMIC_RELAXED);
  for (size_t i = 0; i < 2; i++) pthread_join(threads[i], NULL);
}

static void test(const char *name) {
  subject_open(name);
  memset(held, 0, sizeof held);
  allowed = subject_is("malloc") ? walk_with(note) + 4 : 0;
  walk_is_exact();
  fill();
  walk_is_exact();
  churn();
  walk_is_exact();
  churn();
  tier_heap_trim(the.heap());
  walk_is_exact();
  resized_blocks_have_their_new_size();
  aligned_blocks_are_visited();
  a_visit_can_stop_it();
  a_visit_may_use_the_heap();
  if (!the.single_client) {
    other_threads_may_run();
    on_thread_that_ends(churn);
    walk_is_exact();
    on_thread_that_sleeps(churn);
    on_thread_that_sleeps(churn);
    if (!can_walk()) return;
    walk_is_exact();
  }
  if (!subject_is("malloc")) a_walk_can_free_everything();
}

static void a_classic_heap_cannot_be_walked(void) {
  tier_heap *heap = tier_heap_create(&(tier_policy){.classic = true});
  REQUIRE(tier_heap_alloc(heap, 8));
  seen_count = 0;
  if (tier_heap_real_size(heap, 1) == 8) /* the settings may have made it a checked one */
    REQUIRE(!tier_heap_walk(heap, note, seen) && errno == ENOTSUP && seen_count == 0);
  tier_heap_destroy(heap);
}

int main(int argc, char **argv) {
  for (int i = 1; i < argc; i++) test(argv[i]);
  if (argc == 1) test("default"), test("single");
  a_classic_heap_cannot_be_walked();
}
