#include "tests/support/self.h"

#include <fcntl.h>
#include <string.h>
#include <unistd.h>

#include "tests/support/require.h"

static long read_field(const char *path, const char *label) {
  char text[8192];
  int fd = open(path, O_RDONLY);
  REQUIRE(fd >= 0);
  ssize_t length = read(fd, text, sizeof text - 1);
  close(fd);
  REQUIRE(length > 0);
  text[length] = '\0';
  const char *field = strstr(text, label);
  REQUIRE(field);
  return strtol(field + strlen(label), NULL, 10);
}

/* smaps_rollup walks the page tables; the counters in statm lag. */
long self_rss(void) { return read_field("/proc/self/smaps_rollup", "\nAnonymous:") * 1024; }

long self_thread_count(void) { return read_field("/proc/self/status", "\nThreads:"); }

long self_mapping_count(void) {
  char text[4096];
  long lines = 0;
  int fd = open("/proc/self/maps", O_RDONLY);
  REQUIRE(fd >= 0);
  for (ssize_t length; (length = read(fd, text, sizeof text)) > 0;) {
    for (ssize_t i = 0; i < length; i++) lines += text[i] == '\n';
  }
  close(fd);
  return lines;
}
