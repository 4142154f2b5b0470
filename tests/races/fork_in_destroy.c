/* A fork catches another thread half-way through destroying a heap. A heap that the child then
 * makes must not inherit the forking thread's cache of the old one. */
#include <pthread.h>
#include <semaphore.h>
#include <signal.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <tieralloc/tieralloc.h>
#include <unistd.h>

#include "tests/support/require.h"

enum { HEAPS = 16 }; /* enough that a thread's table of caches has a page to itself */

static sem_t caught;

static void stop_here(int signal) {
  (void)signal;
  sem_post(&caught);
  for (;;) pause();
}

static void *destroy(void *heap) {
  tier_heap_destroy(heap);
  abort(); /* it has to write to the table */
}

static void use_a_new_heap(void) {
  static tier_stats stats;
  tier_heap *heap = tier_heap_create(NULL);
  REQUIRE(heap && tier_heap_alloc(heap, 64));
  tier_heap_stats(heap, &stats);
  REQUIRE(stats.in_use == 64);
}

int main(void) {
  tier_heap *heap = NULL;
  for (int i = 0; i < HEAPS; i++) REQUIRE((heap = tier_heap_create(NULL)));
  tier_heap_free(heap, tier_heap_alloc(heap, 64), 64);

  void *table = TIER_LAYOUT_(tier_thread_table)->bins;
  pthread_t thread;
  REQUIRE(sem_init(&caught, 0, 0) == 0 && signal(SIGSEGV, stop_here) != SIG_ERR);
  REQUIRE(mprotect(table, 1, PROT_READ) == 0);
  REQUIRE(pthread_create(&thread, NULL, destroy, heap) == 0);
  REQUIRE(sem_wait(&caught) == 0 && signal(SIGSEGV, SIG_DFL) != SIG_ERR);
  REQUIRE(mprotect(table, 1, PROT_READ | PROT_WRITE) == 0);

  pid_t child = fork();
  if (child == 0) {
    use_a_new_heap();
    _exit(0);
  }
  int status = 0;
  REQUIRE(waitpid(child, &status, 0) == child && status == 0);
  _exit(0);
}
