/* A fork catches another thread as it gets its cache of a heap. The child retires that thread, and
 * must then be able to destroy the heap without writing to the thread's table, which has gone. */
#include <pthread.h>
#include <semaphore.h>
#include <signal.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <tieralloc/tieralloc.h>
#include <unistd.h>

#include "tests/support/require.h"

enum { HEAPS = 16 }; /* enough that a thread's table of caches has a page to itself */

static tier_heap *heaps[HEAPS];
static sem_t caught;

static void stop_here(int signal) {
  (void)signal;
  sem_post(&caught);
  for (;;) pause();
}

static void *use_two_heaps(void *unused) {
  REQUIRE(tier_heap_alloc(heaps[HEAPS - 1], 64));
  REQUIRE(mprotect(TIER_LAYOUT_(tier_thread_table)->bins, 1, PROT_READ) == 0);
  tier_heap_alloc(heaps[0], 64);
  abort(); /* it has to write to the table */
  return unused;
}

int main(void) {
  for (int i = 0; i < HEAPS; i++) REQUIRE((heaps[i] = tier_heap_create(NULL)));
  pthread_t thread;
  REQUIRE(sem_init(&caught, 0, 0) == 0 && signal(SIGSEGV, stop_here) != SIG_ERR);
  REQUIRE(pthread_create(&thread, NULL, use_two_heaps, NULL) == 0);
  REQUIRE(sem_wait(&caught) == 0 && signal(SIGSEGV, SIG_DFL) != SIG_ERR);

  pid_t child = fork();
  if (child == 0) {
    tier_heap_trim(heaps[1]);
    tier_heap_destroy(heaps[0]);
    _exit(0);
  }
  int status = 0;
  REQUIRE(waitpid(child, &status, 0) == child && status == 0);
  _exit(0);
}
