/* A fiber moves between two threads. Built with -flto and TIER_NO_INLINE, it must use the cache of
 * whichever thread it is on: there, the next block is the one that this thread freed last. */
#include <pthread.h>
#include <semaphore.h>
#include <stdint.h>
#include <ucontext.h>

#include "tests/server_life/faults/subject.h"
#include "tests/support/require.h"

enum { SIZE = 48, MOVES = 100 };

static ucontext_t fiber, host;
static sem_t turn[2];
static volatile uintptr_t expected;
static int moves;

static void run_fiber(void) {
  for (;; moves++) {
    void *p = subject_alloc(SIZE);
    REQUIRE((uintptr_t)p == expected);
    subject_free(p, SIZE);
    swapcontext(&fiber, &host);
  }
}

static void *run_host(void *side) {
  for (int i = 0; i < MOVES / 2; i++) {
    sem_wait(&turn[(uintptr_t)side]);
    void *p = subject_alloc(SIZE);
    REQUIRE((uintptr_t)p != expected);
    expected = (uintptr_t)p;
    subject_free(p, SIZE);
    swapcontext(&host, &fiber);
    sem_post(&turn[!side]);
  }
  return NULL;
}

int main(void) {
  static char stack[1 << 18];
  getcontext(&fiber);
  fiber.uc_stack = (stack_t){.ss_sp = stack, .ss_size = sizeof stack};
  makecontext(&fiber, run_fiber, 0);
  sem_init(&turn[0], 0, 1);
  sem_init(&turn[1], 0, 0);
  pthread_t other;
  REQUIRE(pthread_create(&other, NULL, run_host, (void *)1) == 0);
  run_host(NULL);
  pthread_join(other, NULL);
  REQUIRE(moves == MOVES - 1);
  return 0;
}
