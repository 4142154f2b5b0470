/* Usage: fork_children HEAP FORKS
 * Threads trade blocks through a table while the process forks. Each child inherits the table, and
 * goes on trading from threads of its own. A block is stamped with its slot, so one that has two
 * owners shows. HEAP is malloc, default, checked, classic, passthrough or limited. */
#include <stdatomic.h>
#include <tieralloc/tieralloc.h>

#include "tests/hosts/host.h"

enum { SLOTS = 1024, TRADERS = 3, CHILD_TRADES = 1500 };
#define LIMIT (64 * MiB) /* many times what the table holds, so no ordinary request may fail */

static tier_heap *heap; /* NULL: malloc */
static bool limited;
static _Atomic(uint64_t *) table[SLOTS];
static atomic_bool stop;

static uint64_t tag_of(size_t slot, size_t size) { return (uint64_t)(slot + 1) << 32 | size; }

static void put(size_t slot, uint64_t *block) {
  /* The exchange publishes the stamp, so a child inherits only whole blocks. */
  uint64_t *old = atomic_exchange(&table[slot], block);
  if (!old) return;
  size_t size = (uint32_t)*old;
  REQUIRE(*old == tag_of(slot, size) && has_stamp(old, size, *old));
  heap ? tier_heap_free(heap, old, size) : free(old);
}

static void trim(void) { heap ? (void)tier_heap_trim(heap) : (void)malloc_trim(0); }

/* Runs of one size overflow and drain the caches, so the threads are often under a lock. */
static void trade(uint64_t *random, size_t trades) {
  while (trades > 0) {
    size_t size = random_below(random, 64) ? random_size(random) : 600 * KiB;
    size_t run = size > 8 * KiB ? 1 : 1 + random_below(random, 64);
    for (; run > 0 && trades > 0; run--, trades--) {
      uint64_t *block = heap ? tier_heap_alloc(heap, size) : malloc(size);
      REQUIRE(block);
      size_t slot = random_below(random, SLOTS);
      stamp(block, size, tag_of(slot, size));
      put(slot, block);
    }
    if (heap && random_below(random, 4) == 0) tier_heap_flush(heap);
  }
}

static void *trade_briefly(void *seed) {
  trade(&(uint64_t){(uintptr_t)seed}, CHILD_TRADES);
  return NULL;
}

static void *keep_trading(void *seed) {
  for (uint64_t random = (uintptr_t)seed; !stop;) {
    trade(&random, 500);
    switch (random_below(&random, 8)) {
      case 0:
        trim();
        break;
      case 1:
        join_thread(start_thread(trade_briefly, (void *)(uintptr_t)random));
        break;
      case 2:
        REQUIRE(!limited || !tier_heap_alloc(heap, 2 * LIMIT));
        break;
    }
  }
  return NULL;
}

static void empty_the_table(void) {
  for (size_t slot = 0; slot < SLOTS; slot++) put(slot, NULL);
}

/* The children differ in what they do first, and some fork again among their own threads. */
static void live_as_child(uint64_t seed) {
  if (seed % 4 == 0) trim();
  if (seed % 4 == 1) empty_the_table();
  if (seed % 4 == 2) join_thread(start_thread(trade_briefly, (void *)(uintptr_t)seed));
  pthread_t helper = start_thread(trade_briefly, (void *)(uintptr_t)~seed);
  trade(&(uint64_t){seed << 16}, CHILD_TRADES);
  if (seed % 5 == 0) {
    pid_t grandchild = fork();
    if (grandchild == 0) live_as_child(seed + 1), _exit(0);
    await_success(grandchild);
  }
  trim();
  join_thread(helper);
  empty_the_table();
  trim();
  if (heap) {
    tier_stats stats;
    tier_heap_stats(heap, &stats);
    if (limited) REQUIRE_AT_MOST(stats.peak_held, LIMIT);
  }
}

int main(int argc, char **argv) {
  REQUIRE(argc == 3);
  limited = is_case(argc, argv, "limited");
  tier_policy policy = {.checked = is_case(argc, argv, "checked"),
                        .classic = is_case(argc, argv, "classic"),
                        .passthrough = is_case(argc, argv, "passthrough"),
                        .limit = limited ? LIMIT : 0};
  if (is_case(argc, argv, "default")) {
    heap = tier_default_heap();
  } else if (!is_case(argc, argv, "malloc")) {
    REQUIRE(policy.checked || policy.classic || policy.passthrough || limited);
    REQUIRE((heap = tier_heap_create(&policy)) != NULL);
  }

  trade_briefly(NULL);
  pthread_t traders[TRADERS];
  for (uintptr_t i = 0; i < TRADERS; i++) traders[i] = start_thread(keep_trading, (void *)(i + 1));
  for (long round = 0; round < atol(argv[2]); round++) {
    pid_t child = fork();
    if (child == 0) live_as_child((uint64_t)round), _exit(0);
    await_success(child);
  }
  stop = true;
  for (size_t i = 0; i < TRADERS; i++) join_thread(traders[i]);
  empty_the_table();
}
