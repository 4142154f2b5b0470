/* A mutex that a single-client heap turns off. docs/design.md has the lock order. */
#ifndef TIERALLOC_LIB_BASE_LOCK_H
#define TIERALLOC_LIB_BASE_LOCK_H

#include <pthread.h>
#include <stdbool.h>

typedef struct tier_lock {
  pthread_mutex_t mutex;
  bool shared; /* false: taking and dropping do nothing */
  bool held_for_fork;
} tier_lock;

#define TIER_LOCK_INITIALIZER(is_shared) \
  { PTHREAD_MUTEX_INITIALIZER, is_shared, false }

bool tier_mutex_take(pthread_mutex_t *mutex);
bool tier_mutex_try(pthread_mutex_t *mutex);
void tier_mutex_drop(pthread_mutex_t *mutex);

static inline void tier_lock_init(tier_lock *lock, bool shared) {
  *lock = (tier_lock)TIER_LOCK_INITIALIZER(shared);
}

/* Returns whether another thread had it first. */
static inline bool tier_lock_take(tier_lock *lock) {
  return lock->shared && tier_mutex_take(&lock->mutex);
}

static inline bool tier_lock_try(tier_lock *lock) {
  return !lock->shared || tier_mutex_try(&lock->mutex);
}

static inline void tier_lock_drop(tier_lock *lock) {
  if (lock->shared) tier_mutex_drop(&lock->mutex);
}

/* For the thread that holds every lock across a fork. While this is on it passes through locks,
 * so that other libraries' fork handlers can allocate. */
void tier_lock_set_forking(bool forking);

#endif
