/* Usage: descriptors CASE
 * What programs do with their descriptors before they exit. */
#include <fcntl.h>

#include "tests/hosts/host.h"

enum { DESCRIPTORS = 1024 };

static void close_stderr(void) { fclose(stderr); }

/* Every descriptor from `first` to `last` becomes the file "data". */
static void reuse(int first, int last) {
  int data = open("data", O_WRONLY | O_CREAT, 0600);
  REQUIRE(data >= 0);
  for (int fd = first; fd <= last; fd++) dup2(data, fd);
}

int main(int argc, char **argv) {
  free(stamped(100, 1));
  if (is_case(argc, argv, "close")) {
    atexit(close_stderr);
  } else if (is_case(argc, argv, "redirect_stderr")) {
    reuse(STDERR_FILENO, STDERR_FILENO);
  } else if (is_case(argc, argv, "reuse_others")) {
    reuse(STDERR_FILENO + 1, DESCRIPTORS - 1);
  } else if (is_case(argc, argv, "close_and_reuse_others")) {
    reuse(STDERR_FILENO + 1, DESCRIPTORS - 1);
    close_stderr();
  } else {
    bool all = is_case(argc, argv, "list");
    REQUIRE(all || is_case(argc, argv, "list_inheritable"));
    for (int fd = 0; fd < DESCRIPTORS; fd++) {
      int flags = fcntl(fd, F_GETFD);
      if (flags >= 0 && (all || !(flags & FD_CLOEXEC))) printf("%d\n", fd);
    }
  }
}
