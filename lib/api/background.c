#include "lib/api/background.h"

#include <signal.h>
#include <string.h>

#include "lib/base/message.h"
#include "lib/heap/registry.h"
#include "lib/heap/threads.h"
#include "lib/heap/upkeep.h"

enum { LOOKS_PER_PERIOD = 4, SHORTEST_SLEEP_MS = 10, LONGEST_SLEEP_MS = 60000 };

static pthread_mutex_t control = PTHREAD_MUTEX_INITIALIZER; /* one update at a time */
static pthread_t thread;

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t changed = PTHREAD_COND_INITIALIZER;
static bool running; /* written with both mutexes */

static void decay_heaps(void) {
  tier_lock_take(&tier_registry_lock);
  for (size_t slot = 1; slot < tier_registry_end(); slot++) {
    tier_core *core = tier_registry_at(slot);
    if (!core || !core->shared || !tier_upkeep_is_due(core)) continue;
    /* Destroy waits for level one's lock, so the heap stays while the registry's is dropped. */
    if (!tier_lock_try(&core->level.lock)) continue;
    tier_lock_drop(&tier_registry_lock);
    tier_upkeep_decay(core, tier_threads_find_cache(core));
    tier_lock_drop(&core->level.lock);
    tier_lock_take(&tier_registry_lock);
  }
  tier_lock_drop(&tier_registry_lock);
}

static struct timespec next_look(void) {
  size_t period = (size_t)tier_settings_get(TIER_DECAY);
  long sleep = (long)tier_clamp(period / LOOKS_PER_PERIOD, SHORTEST_SLEEP_MS, LONGEST_SLEEP_MS);
  struct timespec time;
  clock_gettime(CLOCK_MONOTONIC, &time);
  long nanoseconds = time.tv_nsec + sleep * 1000000;
  return (struct timespec){time.tv_sec + nanoseconds / 1000000000, nanoseconds % 1000000000};
}

static void *run(void *unused) {
  pthread_setname_np(pthread_self(), "tieralloc");
  pthread_mutex_lock(&mutex);
  while (running) {
    struct timespec deadline = next_look();
    pthread_cond_clockwait(&changed, &mutex, CLOCK_MONOTONIC, &deadline);
    pthread_mutex_unlock(&mutex);
    decay_heaps();
    pthread_mutex_lock(&mutex);
  }
  pthread_mutex_unlock(&mutex);
  return unused;
}

/* It inherits a mask that blocks every signal, so the program's handlers never run on it. */
static int start(void) {
  sigset_t all;
  sigset_t old;
  sigfillset(&all);
  pthread_sigmask(SIG_SETMASK, &all, &old);
  int error = pthread_create(&thread, NULL, run, NULL);
  pthread_sigmask(SIG_SETMASK, &old, NULL);
  return error;
}

static void set_running(bool value) {
  pthread_mutex_lock(&mutex);
  running = value;
  pthread_cond_signal(&changed);
  pthread_mutex_unlock(&mutex);
}

int tier_background_update(void) {
  int error = 0;
  int cancellation; /* pthread_join would act on one, with the mutex held */
  pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &cancellation);
  pthread_mutex_lock(&control);
  bool was_running = running;
  set_running(tier_settings_get(TIER_BACKGROUND_THREAD));
  if (was_running && !running) pthread_join(thread, NULL);
  if (running && !was_running) error = start();
  if (error) {
    set_running(false);
    TIER_POKE(tier_setting_values[TIER_BACKGROUND_THREAD], 0);
    tier_say("cannot start the background thread: %s", strerror(error));
  }
  pthread_mutex_unlock(&control);
  pthread_setcancelstate(cancellation, &cancellation);
  return error;
}

void tier_background_after_fork_in_child(void) {
  control = (pthread_mutex_t)PTHREAD_MUTEX_INITIALIZER;
  mutex = (pthread_mutex_t)PTHREAD_MUTEX_INITIALIZER;
  changed = (pthread_cond_t)PTHREAD_COND_INITIALIZER;
  running = false;
  if (tier_settings_get(TIER_BACKGROUND_THREAD)) tier_background_update();
}
