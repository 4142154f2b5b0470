/* mimalloc replaces these two as well. In a program that links it they would give its blocks to our
 * free, so they are sent back to glibc, which calls whichever malloc is in use. */
#include <string.h>
#include <tieralloc/tieralloc.h>

#ifdef __GLIBC__
char *__strdup(const char *text);
char *__strndup(const char *text, size_t most);

/* Weak, because old programs define their own. */
TIER_API_ __attribute__((weak)) char *strdup(const char *text) { return __strdup(text); }

TIER_API_ __attribute__((weak)) char *strndup(const char *text, size_t most) {
  return __strndup(text, most);
}
#endif
