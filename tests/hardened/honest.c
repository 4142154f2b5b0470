/* Usage: honest SUBJECT
 * A correct program, which a hardened heap must leave alone: threads swap, resize and free stamped
 * blocks of all sizes, while the heap is trimmed under them. */
#include <pthread.h>

#include "tests/operations/subject.h"
#include "tests/support/random.h"
#include "tests/support/require.h"
#include "tests/support/stamp.h"

enum { SLOTS = 4096, STEPS = 30000, THREADS = 3 };

static size_t *slots[SLOTS]; /* a block is stamped with its size */

static void *work(void *seed) {
  uint64_t random = (uintptr_t)seed;
  for (size_t step = 0; step < STEPS; step++) {
    size_t n = step % 5000 == 1 ? 700000 : random_size(&random);
    size_t *p = the.alloc(n);
    REQUIRE(p);
    if (step % 4 == 0) {
      size_t old = n;
      stamp(p, old, 7);
      n = random_size(&random);
      p = the.realloc(p, old, n);
      REQUIRE(p && has_stamp(p, old < n ? old : n, 7));
    }
    stamp(p, n, n);
    p = __atomic_exchange_n(&slots[random_below(&random, SLOTS)], p, __ATOMIC_ACQ_REL);
    REQUIRE(!p || has_stamp(p, *p, *p));
    the.free(p, !p ? n : step % 2 ? *p : subject_real_size(p, *p));
    if (step % 3000 == 0) tier_heap_trim(the.heap());
  }
  return NULL;
}

/* A seal takes 16 bytes, and must not spill out of a smaller block. */
static void tiny_blocks_keep_their_contents(void) {
  static void *blocks[1000];
  for (size_t i = 0; i < 1000; i++) stamp(blocks[i] = the.alloc(i % 17), i % 17, i);
  for (size_t i = 0; i < 1000; i += 2) the.free(blocks[i], i % 17);
  for (size_t i = 1; i < 1000; i += 2) {
    REQUIRE(has_stamp(blocks[i], i % 17, i));
    the.free(blocks[i], i % 17);
  }
}

static void other_calls_are_accepted(tier_heap *heap) {
  for (size_t n = 0; n < 3000000; n = 3 * n + 1) {
    for (size_t alignment = 1; alignment <= 4096; alignment *= 4) {
      void *p = tier_heap_alloc_aligned(heap, n, alignment);
      REQUIRE(p && (uintptr_t)p % alignment == 0);
      tier_heap_free_aligned(heap, p, n, alignment);
    }
    void *batch[4] = {tier_heap_alloc_zeroed(heap, n)};
    REQUIRE(batch[0] && has_stamp(batch[0], n, 0));
    REQUIRE(tier_heap_alloc_batch(heap, n, batch + 1, 3) == 3);
    tier_heap_free_batch(heap, n, batch, 4);
  }
}

int main(int argc, char **argv) {
  REQUIRE(argc == 2);
  subject_open(argv[1]);
  tiny_blocks_keep_their_contents();
  other_calls_are_accepted(the.heap());
  pthread_t threads[THREADS];
  size_t count = the.single_client ? 0 : THREADS;
  for (size_t i = 0; i < count; i++) REQUIRE(!pthread_create(&threads[i], NULL, work, (void *)i));
  work((void *)THREADS);
  for (size_t i = 0; i < count; i++) pthread_join(threads[i], NULL);
  for (size_t i = 0; i < SLOTS; i++) {
    if (slots[i]) the.free(slots[i], *slots[i]);
  }
  REQUIRE(subject_is("malloc") || subject_stats()->in_use == 0);
}
