#include "lib/base/lock.h"

#include "lib/base/util.h"

/* Critical sections are mostly shorter than a sleep and a wake-up, so a waiter tries this many
 * times, some microseconds in all, before it blocks. */
enum { TRIES_BEFORE_BLOCKING = 32, PAUSES_BETWEEN_TRIES = 4 };

/* Relaxed: a thread only asks whether this is itself, and it always sees its own stores. */
static pthread_t forker;

static bool is_forker(void) {
  pthread_t thread = TIER_PEEK(forker);
  return thread != 0 && pthread_equal(thread, pthread_self());
}

static void pause_cpu(void) {
#if defined(__x86_64__)
  __builtin_ia32_pause();
#elif defined(__aarch64__)
  __asm__ volatile("isb");
#endif
}

void tier_lock_set_forking(bool forking) { TIER_POKE(forker, forking ? pthread_self() : 0); }

bool tier_mutex_try(pthread_mutex_t *mutex) {
  return is_forker() || pthread_mutex_trylock(mutex) == 0;
}

bool tier_mutex_take(pthread_mutex_t *mutex) {
  if (tier_mutex_try(mutex)) return false;
  for (int tries = 0; tries < TRIES_BEFORE_BLOCKING; tries++) {
    for (int i = 0; i < PAUSES_BETWEEN_TRIES; i++) pause_cpu();
    if (pthread_mutex_trylock(mutex) == 0) return true;
  }
  pthread_mutex_lock(mutex);
  return true;
}

void tier_mutex_drop(pthread_mutex_t *mutex) {
  if (!is_forker()) pthread_mutex_unlock(mutex);
}
