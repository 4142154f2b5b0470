#include "lib/profile/samples.h"

#include <pthread.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#include "lib/base/generation.h"
#include "lib/profile/unwind.h"
#include "tests/support/require.h"

enum { BYTES = 100 };

static char heaps[2000];

/* The table never reads a block. */
static const void *block(size_t index) { return (const void *)(0x7f0000000000 + 48 * index); }

static void add(size_t heap, const char *name, size_t index) {
  tier_samples_open();
  /* No call returns to that address, so the stack is that one frame. */
  tier_samples_add(&heaps[heap], name, block(index), (tier_weight){BYTES, 1}, heaps);
}

static bool removed(size_t heap, size_t index) {
  tier_sample sample;
  return tier_samples_may_have(block(index)) &&
         tier_samples_remove(&heaps[heap], block(index), &sample);
}

static tier_site totals(const char *name) {
  tier_site sum = {0};
  for (const tier_site *site = tier_sites_newest(); site; site = site->older) {
    if (strcmp(site->heap_name, name) != 0) continue;
    sum.allocated.bytes += site->allocated.bytes;
    sum.in_use.bytes += site->in_use.bytes;
    sum.depth++;
  }
  return sum;
}

static void the_filter_passes_every_sample_and_few_others_at_any_size(void) {
  enum { COUNT = 20000, PROBES = 100000 };
  for (size_t i = 0; i < COUNT; i++) {
    add(0, "filter", i * 1021);
    if (i % 4000 != 500) continue;
    for (size_t stride = 1; stride <= 65536; stride *= 256) {
      size_t passed = 0;
      for (size_t j = 0; j < PROBES; j++)
        passed += tier_samples_may_have(block((1 << 30) + j * stride));
      REQUIRE(passed < PROBES / 50);
    }
  }
  REQUIRE(totals("filter").in_use.bytes == COUNT * BYTES && totals("filter").depth == 1);
  for (size_t i = 0; i < COUNT; i++) REQUIRE(removed(0, i * 1021));
  for (size_t i = 0; i < COUNT; i++) REQUIRE(!tier_samples_may_have(block(i * 1021)));
  REQUIRE(totals("filter").in_use.bytes == 0 && totals("filter").allocated.bytes == COUNT * BYTES);
  REQUIRE(tier_samples_count == 0);
}

static void a_moved_block_keeps_its_site_and_is_not_counted_again(void) {
  add(0, "moved", 1);
  tier_sample sample;
  REQUIRE(tier_samples_remove(&heaps[0], block(1), &sample));
  tier_samples_restore(&heaps[0], block(2), &sample);
  REQUIRE(totals("moved").in_use.bytes == BYTES && totals("moved").allocated.bytes == BYTES);
  REQUIRE(!removed(0, 1) && removed(0, 2));
}

static void only_an_empty_table_closes_and_then_it_stays_empty(void) {
  add(0, "closed", 1);
  REQUIRE(!tier_samples_close_if_empty());
  tier_sample sample;
  REQUIRE(tier_samples_remove(&heaps[0], block(1), &sample) && tier_samples_close_if_empty());
  tier_samples_restore(&heaps[0], block(1), &sample);
  tier_samples_add(&heaps[0], "closed", block(2), sample.weight, heaps);
  REQUIRE(tier_samples_count == 0 && totals("closed").allocated.bytes == BYTES);
}

/* A heap that gets its memory from another can hand out the same address. */
static void destroying_a_heap_forgets_only_its_own(void) {
  for (size_t i = 0; i < 3 * sizeof heaps; i++) add(i / 3, i / 3 % 2 ? "odd" : "even", i % 3);
  for (size_t heap = 1; heap < sizeof heaps; heap += 2) tier_samples_remove_heap(&heaps[heap]);
  REQUIRE(totals("odd").in_use.bytes == 0);
  REQUIRE(totals("even").in_use.bytes == 3 * sizeof heaps / 2 * BYTES);
  for (size_t i = 0; i < 3 * sizeof heaps; i++) REQUIRE(removed(i / 3, i % 3) == (i / 3 % 2 == 0));
}

static bool stop;

static void *churn(void *unused) {
  while (!TIER_PEEK(stop)) {
    for (size_t i = 0; i < 300; i++) add(1, "fork", 1000 + i);
    tier_samples_remove_heap(&heaps[1]);
  }
  return unused;
}

static bool child_finds_all_in_order(void) {
  alarm(20);
  for (size_t i = 100; i < 1000; i++) add(0, "fork", i);
  tier_samples_remove_heap(&heaps[1]);
  if (totals("fork").in_use.bytes != 1000 * BYTES) return false;
  for (size_t i = 0; i < 1000; i++) {
    if (!removed(0, i)) return false;
  }
  return tier_samples_count == 0 && totals("fork").in_use.bytes == 0;
}

static void a_child_mends_what_another_thread_was_changing(void) {
  for (size_t i = 0; i < 100; i++) add(0, "fork", i);
  pthread_atfork(tier_generation_before_fork, tier_generation_in_parent, tier_generation_in_child);
  pthread_t thread;
  REQUIRE(pthread_create(&thread, NULL, churn, NULL) == 0);
  int status = 0;
  for (int i = 0; i < 100 && status == 0; i++) {
    pid_t child = fork();
    if (child == 0) _exit(!child_finds_all_in_order());
    if (waitpid(child, &status, 0) != child) status = -1;
  }
  TIER_POKE(stop, true);
  pthread_join(thread, NULL);
  tier_samples_remove_heap(&heaps[0]);
  REQUIRE(status == 0);
}

static uintptr_t frames[TIER_SITE_MAX_DEPTH];
static uintptr_t returns[300];
static size_t frame_count;

__attribute__((noinline)) static void descend(size_t depth) {
  returns[depth] = (uintptr_t)__builtin_return_address(0);
  if (depth > 0) {
    descend(depth - 1);
  } else {
    frame_count = tier_unwind(__builtin_return_address(0), frames, TIER_SITE_MAX_DEPTH);
  }
  __asm__ volatile(""); /* no tail call */
}

__attribute__((noinline)) TIER_UNSEEN static void wrapper(void) {
  returns[1] = (uintptr_t)__builtin_return_address(0);
  descend(0);
  __asm__ volatile("");
}

static void unseen_functions_are_left_out(void) {
  wrapper();
  REQUIRE(frames[0] == returns[1] - 1);
}

static void the_stack_starts_at_the_caller_and_is_cut_at_its_outer_end(void) {
  descend(5);
  REQUIRE(frame_count > 6 && frame_count < TIER_SITE_MAX_DEPTH);
  for (size_t i = 0; i <= 5; i++) REQUIRE(frames[i] == returns[i] - 1);
  descend(299);
  REQUIRE(frame_count == TIER_SITE_MAX_DEPTH && frames[0] == returns[0] - 1);
}

int main(void) {
  the_filter_passes_every_sample_and_few_others_at_any_size();
  a_moved_block_keeps_its_site_and_is_not_counted_again();
  only_an_empty_table_closes_and_then_it_stays_empty();
  destroying_a_heap_forgets_only_its_own();
  a_child_mends_what_another_thread_was_changing();
  unseen_functions_are_left_out();
  the_stack_starts_at_the_caller_and_is_cut_at_its_outer_end();
}
