#include "lib/base/generation.h"

#include <tieralloc/tieralloc.h>

#include "lib/base/kernel.h"

uint64_t tier_generation_state;

static long forking_process;
static TIER_TLS_ bool is_forking_thread;
static TIER_TLS_ uint32_t generation_of_parent;

/* A vfork child has another process id too, but shares our memory. It is alone in its process, and
 * is not the thread that is forking. */
static bool is_child(void) {
  long process = TIER_SYSCALL(SYS_getpid);
  return process != TIER_PEEK(forking_process) &&
         (is_forking_thread || TIER_SYSCALL(SYS_gettid) != process);
}

/* Ends the parent's forks. Of the child's threads, only one can succeed. */
static void advance(uint64_t state) {
  __atomic_compare_exchange_n(&tier_generation_state, &state, ((state >> 32) + 1) << 32, false,
                              __ATOMIC_RELAXED, __ATOMIC_RELAXED);
}

uint32_t tier_generation_during_fork(void) {
  /* Acquire: `forking_process` is set before the fork is counted. */
  uint64_t state = __atomic_load_n(&tier_generation_state, __ATOMIC_ACQUIRE);
  if ((uint32_t)state && is_child()) advance(state);
  return (uint32_t)(TIER_PEEK(tier_generation_state) >> 32);
}

void tier_generation_before_fork(void) {
  generation_of_parent =
      tier_generation(); /* this may itself be a child whose handlers are still running */
  is_forking_thread = true;
  TIER_POKE(forking_process, TIER_SYSCALL(SYS_getpid));
  __atomic_fetch_add(&tier_generation_state, 1, __ATOMIC_RELEASE);
}

void tier_generation_in_parent(void) {
  __atomic_fetch_sub(&tier_generation_state, 1, __ATOMIC_RELAXED);
  is_forking_thread = false;
}

void tier_generation_in_child(void) {
  uint64_t state = TIER_PEEK(tier_generation_state);
  /* If it has advanced already, any fork that is counted now is one of this child's own. */
  if ((uint32_t)(state >> 32) == generation_of_parent) advance(state);
  is_forking_thread = false;
}
