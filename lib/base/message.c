#include "lib/base/message.h"

#include <errno.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "lib/base/util.h"

void tier_write_stderr(const char *text, size_t length) {
  int saved = errno;
  while (length > 0) {
    /* Not write(), which is a cancellation point: the caller may hold a lock. */
    long written = syscall(SYS_write, STDERR_FILENO, text, length);
    if (written < 0 && errno == EINTR) continue;
    if (written <= 0) break;
    text += written;
    length -= (size_t)written;
  }
  errno = saved;
}

__attribute__((format(printf, 1, 0))) static void say(const char *format, va_list arguments) {
  char line[320] = "tieralloc: ";
  size_t start = sizeof "tieralloc: " - 1;
  int wanted = vsnprintf(line + start, sizeof line - start, format, arguments);
  size_t end = tier_min(start + (wanted > 0 ? (size_t)wanted : 0), sizeof line - 1);
  for (size_t i = start; i < end; i++) {
    if ((unsigned char)line[i] < ' ') line[i] = '?'; /* a user's text cannot break the line */
  }
  line[end] = '\n';
  tier_write_stderr(line, end + 1);
}

void tier_say(const char *format, ...) {
  va_list arguments;
  va_start(arguments, format);
  say(format, arguments);
  va_end(arguments);
}

void tier_die(const char *format, ...) {
  va_list arguments;
  va_start(arguments, format);
  say(format, arguments);
  va_end(arguments);
  abort();
}

void tier_fault(const char *fault, const void *p, size_t size, const char *heap) {
  tier_die("%s: address %p, size %zu, heap \"%s\"", fault, p, size, heap);
}
