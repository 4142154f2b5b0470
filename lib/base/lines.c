#include "lib/base/lines.h"

#include <errno.h>
#include <fcntl.h>

#include "lib/base/kernel.h"

void tier_lines_read(const char *path, char *buffer, size_t size,
                     void (*visit)(void *context, char *line), void *context) {
  long fd = TIER_SYSCALL(SYS_openat, AT_FDCWD, path, O_RDONLY | O_CLOEXEC);
  if (fd < 0) return;
  char piece[512];
  size_t length = 0;
  for (long count = 1; count > 0 || count == -EINTR;) {
    count = TIER_SYSCALL(SYS_read, fd, piece, sizeof piece);
    long end = count;
    if (count == 0 && length > 0) piece[end++] = '\n'; /* the last line had none */
    for (long i = 0; i < end; i++) {
      /* NOLINTNEXTLINE(clang-analyzer-core.*): the kernel wrote it */
      bool is_last = piece[i] == '\n';
      if (length < size) buffer[length] = is_last ? '\0' : piece[i];
      if (is_last && length < size) visit(context, buffer);
      length = is_last ? 0 : length + 1;
    }
  }
  TIER_SYSCALL(SYS_close, fd);
}
