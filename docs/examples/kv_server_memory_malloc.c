/* Everything on malloc, which has no limit and no portable statistics, profiles or compaction. */
#include <malloc.h>
#include <stdio.h>
#include <stdlib.h>

#include "kv_server_memory.h"

bool memory_start(size_t limit) {
  if (limit) fputs("kv_server: the malloc build has no --limit\n", stderr);
  return limit == 0;
}

void memory_stop(void) {}

void *data_alloc(size_t n) { return malloc(n); }

void data_free(void *p, size_t n) {
  (void)n;
  free(p);
}

void *data_compact(void *p, size_t n) {
  (void)n;
  return p;
}

void *io_realloc(void *p, size_t old_n, size_t new_n) {
  (void)old_n;
  return realloc(p, new_n);
}

void io_free(void *p, size_t n) { data_free(p, n); }

void memory_trim(void) { malloc_trim(0); }

size_t memory_report(report_format format, char *buffer, size_t size) {
  const char *text = format == REPORT_JSON ? "{}\n" : "# the malloc build has no statistics\n";
  return (size_t)snprintf(buffer, size, "%s", text);
}

bool memory_set_profile_rate(const char *rate) {
  (void)rate;
  return false;
}

bool memory_write_profile(int fd) {
  (void)fd;
  return false;
}
