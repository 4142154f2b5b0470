/* Run with the background thread on and a short decay. A second thread forbids unshare, setns and
 * some changes of user, so it starts only once there is something to decay. */
#include "tests/hosts/host.h"

enum { SIZE = 4000, POLLS = 20000 };

static void rise_and_sleep(void) {
  static void *blocks[32 * MiB / SIZE];
  long before = self_rss();
  for (size_t i = 0; i < COUNT_OF(blocks); i++) blocks[i] = stamped(SIZE, i);
  for (size_t i = 0; i < COUNT_OF(blocks); i++) free_stamped(blocks[i], SIZE, i);
  REQUIRE(self_thread_count() == 2);
  for (int i = 0; i < POLLS && self_rss() - before > (long)(8 * MiB); i++) usleep(1000);
  REQUIRE_AT_MOST(self_rss() - before, 8 * MiB);
}

static void fork_and_rise(void) {
  pid_t child = fork();
  if (child == 0) rise_and_sleep(), _exit(0);
  await_success(child);
}

int main(void) {
  for (size_t n = 8; n < 8 * KiB; n *= 2) free(stamped(n, 1));
  REQUIRE(self_thread_count() == 1);
  fork_and_rise(); /* a child starts its own, whether or not its parent had one */
  REQUIRE(self_thread_count() == 1);
  rise_and_sleep();
  fork_and_rise();
}
