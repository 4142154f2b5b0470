/* A replaced pthread_mutex_unlock frees a block just as its thread wakes to find that a trim has
 * emptied its cache. No block may get two owners. */
#include <dlfcn.h>
#include <malloc.h>
#include <pthread.h>
#include <semaphore.h>
#include <stdlib.h>

#include "tests/support/require.h"

enum { SIZE = 64, COUNT = 4000, FREED = 300, LATER = 20000 };

static __thread void *volatile pending;
static sem_t asleep, trimmed;

int pthread_mutex_unlock(pthread_mutex_t *mutex) {
  static int (*real)(pthread_mutex_t *);
  if (!real) real = dlsym(RTLD_NEXT, "pthread_mutex_unlock");
  int result = real(mutex);
  void *p = pending;
  pending = NULL;
  free(p);
  return result;
}

static void *owner(void *unused) {
  static size_t *blocks[COUNT];
  for (int round = 0; round < 3; round++) {
    for (size_t i = 0; i < COUNT; i++) *(blocks[i] = malloc(SIZE)) = i;
    for (size_t i = 0; i < (round < 2 ? COUNT : FREED); i++) free(blocks[i]);
  }
  sem_post(&asleep);
  sem_wait(&trimmed);
  pending = blocks[FREED];
  for (size_t i = 0; i < LATER; i++) *(size_t *)malloc(SIZE) = 0;
  for (size_t i = FREED + 1; i < COUNT; i++) REQUIRE(*blocks[i] == i);
  return unused;
}

int main(void) {
  pthread_t thread;
  sem_init(&asleep, 0, 0);
  sem_init(&trimmed, 0, 0);
  REQUIRE(pthread_create(&thread, NULL, owner, NULL) == 0);
  sem_wait(&asleep);
  malloc_trim(0);
  sem_post(&trimmed);
  pthread_join(thread, NULL);
}
