/* glibc allocates a thread's table for keys 32 to 63 inside pthread_setspecific. That is each
 * thread's first allocation here, and any key of the allocator's lies in the same table. */
#include "tests/hosts/host.h"

enum { THREADS = 500 };

static pthread_key_t key;
static int destructor_calls;

static void count_call(void *value) { destructor_calls += value == &key; }

static void use_up_the_first_keys(void) {
  do REQUIRE(pthread_key_create(&key, count_call) == 0);
  while (key < 32);
}
BEFORE_LIBRARIES(use_up_the_first_keys);

static void *set_the_key(void *allocates_again) {
  REQUIRE(pthread_setspecific(key, &key) == 0);
  if (allocates_again) free(stamped(5000, 1));
  REQUIRE(pthread_getspecific(key) == &key);
  return NULL;
}

static long in_use_after_threads(void) {
  for (uintptr_t i = 0; i < THREADS; i++) join_thread(start_thread(set_the_key, (void *)(i % 2)));
  malloc_trim(0);
  return (long)mallinfo2().uordblks;
}

int main(void) {
  long before = in_use_after_threads();
  REQUIRE_AT_MOST(in_use_after_threads() - before, 8 * THREADS);
  REQUIRE(destructor_calls == 2 * THREADS);
}
