/* Machines with little memory, large pages or few address bits. */
#include <errno.h>

#include "tests/server_life/faults/scenarios.h"

/* Takes blocks until none is left, frees them, and returns their total size. */
static size_t exhaust(size_t n) {
  void *list = NULL;
  size_t total = 0;
  errno = 0;
  for (void **p; (p = subject_alloc(n)); list = p, total += n) {
    *p = list;
    REQUIRE_AT_MOST(total, 64 * MiB);
  }
  REQUIRE(errno == ENOMEM);
  REQUIRE(!subject_zeroed(8 * MiB) && !subject_realloc(list, n, n + 8 * MiB));
  while (list) {
    void *next = *(void **)list;
    subject_free(list, n);
    list = next;
  }
  return total;
}

static void *exhaust_each_size(void *unused) {
  const size_t sizes[] = {64, 1024, 256 * KiB, 48, 4 * MiB};
  for (size_t s = 0; s < sizeof sizes / sizeof *sizes; s++) {
    size_t unusable = 64 * MiB - exhaust(sizes[s]);
    REQUIRE_AT_MOST(unusable, 64 * MiB * 40 / 100);
  }
  return unused;
}

/* Run under ulimit -v 65536, or ulimit -d 65536. */
void run_out_of_64_mib(void) {
  exhaust_each_size(NULL);
  subject_trim();
  join_thread(start_thread(exhaust_each_size, NULL));
}

/* Run with FAKE_PAGE_SIZE. A purge that is rounded out to a page would zero a live neighbour. */
void trim_beside_live_blocks(void) {
  enum { SLOTS = 1500 };
  static struct {
    void *p;
    size_t n;
  } slots[SLOTS];
  uint64_t random = 3;
  long before = self_rss();
  for (int step = 0; step < 8000; step++) {
    size_t i = random_below(&random, SLOTS);
    if (slots[i].p) drop_block(slots[i].p, slots[i].n);
    slots[i].n = step % 4 ? random_size(&random) : random_below(&random, 200 * KiB);
    if (step % 3 == 0) {
      void *zeroed = subject_zeroed(slots[i].n);
      REQUIRE(zeroed && has_stamp(zeroed, slots[i].n, 0));
      subject_free(zeroed, slots[i].n);
    }
    slots[i].p = take_block(slots[i].n);
    REQUIRE((uintptr_t)slots[i].p >> 39 == 0);
    if (step % 100 == 0) subject_trim();
  }

  void *huge = take_block(9 * MiB + 1);
  uint64_t tag = ~(uintptr_t)huge;
  huge = subject_realloc(huge, 9 * MiB + 1, 150 * MiB + 1);
  REQUIRE(huge && has_stamp(huge, 9 * MiB + 1, tag));
  subject_free(huge, 150 * MiB + 1);

  for (size_t i = 0; i < SLOTS; i++) {
    if (slots[i].p) drop_block(slots[i].p, slots[i].n);
  }
  subject_trim();
  REQUIRE_AT_MOST(self_rss() - before, 4 * MiB);
}
