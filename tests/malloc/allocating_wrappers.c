/* A preloaded library, like a tracer or a sandbox, that allocates inside libc's functions. */
#include <stdarg.h>
#include <stddef.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "tests/support/require.h"

static void allocate(void) {
  void *small = malloc(100), *large = calloc(1, 100000);
  REQUIRE(small && large);
  free(small);
  free(large);
}

int open(const char *path, int flags, ...) {
  enum { CURRENT_DIRECTORY = -100 }; /* AT_FDCWD, whose header would declare open */
  va_list rest;
  va_start(rest, flags);
  int mode = va_arg(rest, int);
  va_end(rest);
  allocate();
  return (int)syscall(SYS_openat, CURRENT_DIRECTORY, path, flags, mode);
}

void *mmap(void *p, size_t n, int protection, int flags, int file, off_t offset) {
  allocate();
  return (void *)syscall(SYS_mmap, p, n, protection, flags, file, offset);
}

int munmap(void *p, size_t n) {
  allocate();
  return (int)syscall(SYS_munmap, p, n);
}

int madvise(void *p, size_t n, int advice) {
  allocate();
  return (int)syscall(SYS_madvise, p, n, advice);
}
