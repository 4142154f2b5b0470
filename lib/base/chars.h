/* Strings without the C library. A program may have replaced its functions with ones that allocate,
 * and the tables of <ctype.h> follow the locale and may not be set up yet. */
#ifndef TIERALLOC_LIB_BASE_CHARS_H
#define TIERALLOC_LIB_BASE_CHARS_H

#include "lib/base/util.h"

/* In the body of a loop, keeps the compiler from replacing the loop with strlen or memcpy. */
#define TIER_KEEP_LOOP(index) __asm__("" : "+r"(index))

static inline bool tier_is_digit(char c) { return c >= '0' && c <= '9'; }

/* The length of `text` up to its first `stop`, or its end. */
static inline size_t tier_chars_until(const char *text, char stop) {
  size_t length = 0;
  for (; text[length] && text[length] != stop; length++) TIER_KEEP_LOOP(length);
  return length;
}

static inline size_t tier_chars_length(const char *text) { return tier_chars_until(text, '\0'); }

/* What follows `prefix`, or NULL if `text` does not begin with it. */
static inline const char *tier_chars_after(const char *text, const char *prefix) {
  for (; *prefix; prefix++, text++) {
    if (*text != *prefix) return NULL;
  }
  return text;
}

static inline bool tier_chars_equal(const char *a, const char *b) {
  const char *rest = tier_chars_after(a, b);
  return rest && !*rest;
}

/* Adds `text` to the string in `buffer`, which has `size` bytes. False if it was cut short. */
static inline bool tier_chars_append(char *buffer, size_t size, const char *text) {
  size_t end = tier_chars_length(buffer);
  for (; *text && end + 1 < size; end++) {
    buffer[end] = *text++;
    TIER_KEEP_LOOP(end);
  }
  buffer[end] = '\0';
  return !*text;
}

/* Ends the string at `*rest` at its first `stop` and returns it. `*rest` moves past the `stop`. */
static inline char *tier_chars_split(char **rest, char stop) {
  char *field = *rest;
  *rest += tier_chars_until(field, stop);
  if (**rest) *(*rest)++ = '\0';
  return field;
}

#endif
