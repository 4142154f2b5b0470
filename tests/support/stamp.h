/* Fills a block with a repeated 8-byte tag, so that a second owner or a lost page shows. */
#ifndef TESTS_SUPPORT_STAMP_H
#define TESTS_SUPPORT_STAMP_H

#include <stdbool.h>
#include <stdint.h>
#include <string.h>

static inline void stamp(void *p, size_t n, uint64_t tag) {
  memcpy(p, &tag, n < 8 ? n : 8);
  for (size_t done = 8; done < n; done *= 2) {
    memcpy((char *)p + done, p, n - done < done ? n - done : done);
  }
}

/* Also true of any prefix of a stamped block. Tag 0 asks whether the block is zero. */
static inline bool has_stamp(const void *p, size_t n, uint64_t tag) {
  if (n <= 8) return memcmp(p, &tag, n) == 0;
  return memcmp(p, &tag, 8) == 0 && memcmp(p, (const char *)p + 8, n - 8) == 0;
}

#endif
