/* Usage: address_space CASE
 * Address space counts against mlockall, `ulimit -v` and strict overcommit, touched or not. */
#include <fcntl.h>
#include <sys/mman.h>

#include "tests/hosts/host.h"

#define FULL (400 * MiB)
#define SLACK \
  (8 * MiB) /* bookkeeping, and the chunks that the buffer lay in while it was small \
             */

static long mapped(void) {
  char text[128] = "";
  int fd = open("/proc/self/statm", O_RDONLY);
  REQUIRE(fd >= 0 && read(fd, text, sizeof text - 1) > 0 && close(fd) == 0);
  return atol(text) * sysconf(_SC_PAGESIZE);
}

static void lock_memory(void) {
  allow_8_mib_locked();
  free(stamped(100, 1));
  REQUIRE(mlockall(MCL_CURRENT | MCL_FUTURE) == 0);
  churn(NULL);
}

/* Each step adds `step` bytes and `eighths` of the size. */
static char *grow(long before, size_t step, size_t eighths) {
  char *buffer = stamped(KiB, 1);
  for (size_t n = KiB; n < FULL;) {
    n += step + n / 8 * eighths;
    REQUIRE((buffer = realloc(buffer, n)) != NULL);
    buffer[n - 1] = 1;
    REQUIRE_AT_MOST(mapped() - before, n + n / 4 + SLACK);
  }
  REQUIRE(has_stamp(buffer, KiB, 1));
  return buffer;
}

static void shrink(long before, char *buffer) {
  for (size_t n = FULL / 2; n >= KiB; n /= 3) {
    REQUIRE((buffer = realloc(buffer, n)) != NULL);
    REQUIRE_AT_MOST(mapped() - before, n + n / 4 + SLACK);
  }
  free_stamped(buffer, KiB, 1);
}

int main(int argc, char **argv) {
  if (is_case(argc, argv, "lock")) return lock_memory(), 0;
  free(stamped(100, 1));
  long before = mapped();
  if (is_case(argc, argv, "creep")) {
    free(grow(before, MiB / 2, 0));
  } else if (is_case(argc, argv, "double")) {
    free(grow(before, 0, 8));
  } else {
    REQUIRE(is_case(argc, argv, "shrink"));
    shrink(before, grow(before, 0, 4));
  }
  REQUIRE_AT_MOST(mapped() - before, SLACK);
}
