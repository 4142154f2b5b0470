#include "lib/base/message.h"

#include <errno.h>
#include <fcntl.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>

#include "lib/base/kernel.h"
#include "lib/base/util.h"

enum { STDERR = 2, LOWEST_COPY = 900 }; /* above the numbers that programs and shells pick */

/* Set before `copy`. */
static struct stat copied_file;
static int copy;

void tier_keep_stderr(void) {
  if (TIER_PEEK(copy) || TIER_SYSCALL(SYS_fstat, STDERR, &copied_file) != 0) return;
  long fd = -1;
  for (int lowest = LOWEST_COPY; fd < 0 && lowest > STDERR; lowest /= 2) /* there may be a limit */
    fd = TIER_SYSCALL(SYS_fcntl, STDERR, F_DUPFD_CLOEXEC, lowest);
  if (fd > 0) __atomic_store_n(&copy, (int)fd, __ATOMIC_RELEASE);
}

/* The program may have closed the copy, and opened a file of its own under that number. */
static bool is_still_the_copy(int fd) {
  struct stat file = {0};
  return fd && TIER_SYSCALL(SYS_fstat, fd, &file) == 0 && tier_is_same_file(&file, &copied_file) &&
         TIER_SYSCALL(SYS_fcntl, fd, F_GETFD) == FD_CLOEXEC;
}

void tier_let_go_of_stderr(void) {
  int fd = TIER_PEEK(copy);
  TIER_POKE(copy, 0);
  if (is_still_the_copy(fd)) TIER_SYSCALL(SYS_close, fd);
}

static int open_stderr(void) {
  int fd = __atomic_load_n(&copy, __ATOMIC_ACQUIRE); /* pairs with the store above */
  return fd && TIER_SYSCALL(SYS_fcntl, STDERR, F_GETFD) < 0 && is_still_the_copy(fd) ? fd : STDERR;
}

void tier_write_stderr(const char *text, size_t length) {
  int fd = open_stderr();
  while (length > 0) {
    long written = TIER_SYSCALL(SYS_write, fd, text, length);
    if (written == -EINTR) continue;
    if (written <= 0) break;
    text += written;
    length -= (size_t)written;
  }
}

__attribute__((format(printf, 1, 0))) static void say(const char *format, va_list arguments) {
  char line[512] = "tieralloc: ";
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
