/* The server's memory: on tieralloc's sized API (kv_server_memory_tier.c), or on malloc. */
#ifndef KV_SERVER_MEMORY_H
#define KV_SERVER_MEMORY_H

#include <stdbool.h>
#include <stddef.h>

/* `limit` bounds the stored data; 0 means no limit. On failure it has said why on stderr. */
bool memory_start(size_t limit);
void memory_stop(void);

/* Stored data. Any thread may free it. NULL at the limit. */
void *data_alloc(size_t n);
void data_free(void *p, size_t n);

/* Connections and their buffers. These are outside the limit, so a full server can still answer. */
void *io_realloc(void *p, size_t old_n, size_t new_n);
void io_free(void *p, size_t n);

/* Returns a block of stored data at an address where it wastes less memory, or as it is.
 * `p` may be NULL. */
void *data_compact(void *p, size_t n);

/* Gives unused memory back to the OS. */
void memory_trim(void);

typedef enum { REPORT_TEXT, REPORT_JSON, REPORT_PROMETHEUS } report_format;

/* Writes the allocator's statistics, like snprintf. */
size_t memory_report(report_format format, char *buffer, size_t size);

/* Sets the bytes between the heap profiler's samples: a size such as 512K, or "off". */
bool memory_set_profile_rate(const char *rate);

/* Writes a heap profile that pprof reads. */
bool memory_write_profile(int fd);

#endif
