/* Stored data has a heap of its own, with the limit. The rest uses the process-wide heap. */
#include <stdio.h>
#include <tieralloc/tieralloc.h>

#include "kv_server_memory.h"

static tier_heap *data_heap;

bool memory_start(size_t limit) {
  data_heap = tier_heap_create(&(tier_policy){.limit = limit, .name = "data"});
  if (!data_heap) perror("kv_server: cannot create the heap");
  return data_heap != NULL;
}

void memory_stop(void) { tier_heap_destroy(data_heap); }

void *data_alloc(size_t n) { return tier_heap_alloc(data_heap, n); }
void data_free(void *p, size_t n) { tier_heap_free(data_heap, p, n); }
void *data_compact(void *p, size_t n) { return tier_heap_compact(data_heap, p, n); }

void *io_realloc(void *p, size_t old_n, size_t new_n) { return tier_realloc(p, old_n, new_n); }
void io_free(void *p, size_t n) { tier_free(p, n); }

void memory_trim(void) {
  tier_heap_trim(data_heap);
  tier_trim();
}

size_t memory_report(report_format format, char *buffer, size_t size) {
  static const tier_format formats[] = {[REPORT_TEXT] = TIER_FORMAT_TEXT,
                                        [REPORT_JSON] = TIER_FORMAT_JSON,
                                        [REPORT_PROMETHEUS] = TIER_FORMAT_PROMETHEUS};
  tier_stats stats[2];
  tier_heap_stats(data_heap, &stats[0]);
  tier_heap_stats(tier_default_heap(), &stats[1]);
  return tier_stats_format(stats, 2, formats[format], buffer, size);
}

bool memory_set_profile_rate(const char *rate) { return tier_configure("profile_rate", rate); }
bool memory_write_profile(int fd) { return tier_profile_write(fd); }
