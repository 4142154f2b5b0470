/* A request that fits under the limit is served, even while another thread has free memory off the
 * lists to give it back. That thread is held up in its first purge or unmapping. */
#include <pthread.h>
#include <semaphore.h>
#include <string.h>
#include <sys/mman.h>
#include <tieralloc/tieralloc.h>
#include <unistd.h>

#include "tests/support/require.h"

enum { BIG = 40 << 20, OTHER = 4 << 20 };

static _Thread_local bool slow;
static sem_t giving_back;

static void dawdle(void) {
  if (!slow) return;
  slow = false;
  sem_post(&giving_back);
  usleep(100 * 1000);
}

/* NOLINTBEGIN(bugprone-reserved-identifier): the linker's names */
int __real_madvise(void *p, size_t size, int advice);
int __wrap_madvise(void *p, size_t size, int advice) {
  if (advice == MADV_DONTNEED) dawdle();
  return __real_madvise(p, size, advice);
}

int __real_munmap(void *p, size_t size);
int __wrap_munmap(void *p, size_t size) {
  if (size >= BIG) dawdle();
  return __real_munmap(p, size);
}
/* NOLINTEND(bugprone-reserved-identifier) */

static void *make_room_and_allocate(void *unused) {
  (void)unused;
  slow = true;
  void *p = tier_alloc(OTHER);
  REQUIRE(p && !slow);
  return p;
}

int main(void) {
  REQUIRE(tier_configure("limit", "64M") && sem_init(&giving_back, 0, 0) == 0);
  for (int i = 0; i < 2; i++) { /* once it has been wanted again, it is kept whole */
    void *p = tier_alloc(BIG);
    REQUIRE(p);
    tier_free(memset(p, 1, BIG), BIG);
  }
  pthread_t thread;
  REQUIRE(pthread_create(&thread, NULL, make_room_and_allocate, NULL) == 0);
  REQUIRE(sem_wait(&giving_back) == 0);
  REQUIRE(tier_alloc(BIG));
  REQUIRE(pthread_join(thread, NULL) == 0);
  return 0;
}
