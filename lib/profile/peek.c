#include "lib/profile/peek.h"

#include <errno.h>

#include "lib/base/kernel.h"

enum {
  SMALLEST_PAGE = 4096,
  COMPARE_AND_REQUEUE = 4 | 128, /* FUTEX_CMP_REQUEUE_PRIVATE; musl has no header for it */
};

/* Told to wake and move no waiters, the kernel only reads the word, with this thread's rights.
 * Every sandbox allows futex, and any answer but these two counts as a no. */
static bool is_readable(uintptr_t address) {
  uint32_t other = 0;
  long result = TIER_SYSCALL(SYS_futex, address & ~(uintptr_t)3, COMPARE_AND_REQUEUE, 0, 0, &other);
  return result == 0 || result == -EAGAIN;
}

static void require_page(tier_peeker *peeker, uintptr_t address) {
  size_t count = sizeof peeker->readable / sizeof *peeker->readable;
  uintptr_t *known = &peeker->readable[address / SMALLEST_PAGE % count];
  uintptr_t last = address | (SMALLEST_PAGE - 1);
  if (peeker->failed || *known == last) return;
  if (is_readable(address)) {
    *known = last;
  } else {
    peeker->failed = true;
  }
}

/* A stack that is not what its tables say leads to bytes that the sanitizers guard. */
__attribute__((no_sanitize("address", "thread"))) uint64_t tier_peek(tier_peeker *peeker,
                                                                     uintptr_t address,
                                                                     size_t size) {
  require_page(peeker, address);
  if (address % SMALLEST_PAGE + size > SMALLEST_PAGE) require_page(peeker, address + size - 1);
  if (peeker->failed || !address) return 0;
  uint64_t value = 0;
  while (size-- > 0) value = value << 8 | ((const volatile uint8_t *)address)[size];
  return value;
}
