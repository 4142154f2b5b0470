/* Goes through all that malloc does, briefly: for running under libraries that replace libc's
 * functions. */
#include "tests/hosts/host.h"

static void *use_every_call(void *unused) {
  churn(NULL);
  for (size_t n = 10; n < 8 * MiB; n *= 5) {
    void *zeros = calloc(1, n), *aligned = memalign(64 * KiB, n);
    REQUIRE(zeros && has_stamp(zeros, n, 0) && aligned && malloc_usable_size(aligned) >= n);
    void *grown = realloc(stamped(n, n), 3 * n);
    REQUIRE(grown && has_stamp(grown, n, n));
    free_stamped(realloc(grown, n / 2), n / 2, n);
    free(zeros);
    free(aligned);
  }
  REQUIRE(!malloc(SIZE_MAX / 4));
  return unused;
}

/* Enough for the heap to grow several times, and then to decay if the period is short. */
static void rise_and_fall(void) {
  static void *blocks[2000];
  for (size_t i = 0; i < COUNT_OF(blocks); i++) blocks[i] = stamped(8 + i * 16, i);
  for (size_t i = 0; i < COUNT_OF(blocks); i++) free_stamped(blocks[i], 8 + i * 16, i);
  for (int i = 0; i < 4; i++) usleep(3000), free(stamped(MiB, 0));
}

int main(void) {
  use_every_call(NULL);
  pthread_t threads[3];
  for (size_t i = 0; i < COUNT_OF(threads); i++) threads[i] = start_thread(use_every_call, NULL);
  pid_t child = fork();
  if (child == 0) {
    join_thread(start_thread(churn, NULL));
    malloc_trim(0);
    _exit(0);
  }
  rise_and_fall();
  malloc_trim(0);
  for (size_t i = 0; i < COUNT_OF(threads); i++) join_thread(threads[i]);
  await_success(child);
  malloc_stats();
  REQUIRE(malloc_info(0, stdout) == 0 && mallinfo2().arena > 0);
}
