/* What the footprint tests build their programs from. */
#ifndef TESTS_FOOTPRINT_WORKLOAD_H
#define TESTS_FOOTPRINT_WORKLOAD_H

#include <stddef.h>
#include <stdint.h>

enum { MOST_THREADS = 16 };

/* At least `low` and under `high`, which is `low` times a power of two. Each doubling is as likely
 * as any other. */
size_t size_between(uint64_t *random, size_t low, size_t high);

/* Writes to every page of a block, which must not be NULL, and returns it. */
void *written(void *p, size_t size);
void *new_written(size_t size);

/* Calls `job` `turns` times, on each of `threads` in rotation and never on two at once. The threads
 * then sleep with their caches until the process ends. Once in a process. */
void run_in_turns(size_t threads, size_t turns, void (*job)(size_t thread));

/* In bytes. The peak also counts the program's own files. */
long peak_rss(void);
long private_dirty(void);

long page_faults(void);

#endif
