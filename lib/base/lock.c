#include "lib/base/lock.h"

#include <limits.h>

#include "lib/base/generation.h"
#include "lib/base/kernel.h"

/* Critical sections are mostly shorter than a sleep and a wake-up, so a waiter tries this many
 * times, some microseconds in all, before it blocks. */
enum { TRIES_BEFORE_BLOCKING = 32, PAUSES_BETWEEN_TRIES = 4 };

enum { FUTEX_WAIT_PRIVATE = 128, FUTEX_WAKE_PRIVATE = 129 };

TIER_TLS_ volatile unsigned tier_lock_depth;

static void pause_cpu(void) {
#if defined(__x86_64__)
  __builtin_ia32_pause();
#elif defined(__aarch64__)
  __asm__ volatile("isb");
#endif
}

/* No thread of this generation has been inside, so any holder was left behind by a fork. The mutex
 * is renewed last: if another fork comes meanwhile, its child repairs again. */
static void check_for_lost_holder(tier_lock *lock) {
  if (pthread_mutex_trylock(&lock->mutex) == 0) {
    pthread_mutex_unlock(&lock->mutex);
    return;
  }
  lock->era++;
  if (lock->repair) lock->repair(lock);
  pthread_mutex_init(&lock->mutex, NULL);
}

/* One thread checks the lock, and the others wait for it. */
__attribute__((cold, noinline)) static void adopt(tier_lock *lock, uint32_t current) {
  uint32_t checking = current + 1;
  for (uint32_t seen; (seen = __atomic_load_n(&lock->generation, __ATOMIC_ACQUIRE)) != current;) {
    if (seen == checking) {
      TIER_SYSCALL(SYS_futex, &lock->generation, FUTEX_WAIT_PRIVATE, checking);
    } else if (__atomic_compare_exchange_n(&lock->generation, &seen, checking, false,
                                           __ATOMIC_RELAXED, __ATOMIC_RELAXED)) {
      check_for_lost_holder(lock);
      __atomic_store_n(&lock->generation, current, __ATOMIC_RELEASE); /* publishes the repair */
      TIER_SYSCALL(SYS_futex, &lock->generation, FUTEX_WAKE_PRIVATE, INT_MAX);
    }
  }
}

static bool enter_and_try(tier_lock *lock) {
  tier_lock_depth++;
  uint32_t current = 2 * tier_generation();
  /* Acquire: pairs with the store in adopt. */
  if (TIER_UNLIKELY_(__atomic_load_n(&lock->generation, __ATOMIC_ACQUIRE) != current)) {
    adopt(lock, current);
  }
  return pthread_mutex_trylock(&lock->mutex) == 0;
}

bool tier_mutex_try(tier_lock *lock) {
  bool taken = enter_and_try(lock);
  tier_lock_depth -= !taken || lock->calls_out;
  return taken;
}

static void wait_for(pthread_mutex_t *mutex) {
  for (int tries = 0; tries < TRIES_BEFORE_BLOCKING; tries++) {
    for (int i = 0; i < PAUSES_BETWEEN_TRIES; i++) pause_cpu();
    if (pthread_mutex_trylock(mutex) == 0) return;
  }
  pthread_mutex_lock(mutex);
}

bool tier_mutex_take(tier_lock *lock) {
  bool contended = !enter_and_try(lock);
  if (contended) wait_for(&lock->mutex);
  tier_lock_depth -= lock->calls_out;
  return contended;
}

void tier_mutex_drop(tier_lock *lock) {
  tier_lock_depth += lock->calls_out;
  pthread_mutex_unlock(&lock->mutex);
  tier_lock_depth--;
}
