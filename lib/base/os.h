/* The system calls. Any thread; each keeps errno. */
#ifndef TIERALLOC_LIB_BASE_OS_H
#define TIERALLOC_LIB_BASE_OS_H

#include <sys/types.h>
#include <time.h>

#include "lib/base/util.h"

#define TIER_HUGE_PAGE (2 * TIER_MIB)

size_t tier_os_page_size(void);

/* Zeroed pages at `alignment`, or NULL. `size` is rounded up to whole pages in all of these. */
void *tier_os_map(size_t size, size_t alignment);
void tier_os_unmap(void *p, size_t size);
void *tier_os_remap(void *p, size_t old_size, size_t new_size);

/* The same for sparse bookkeeping, which must never be given a huge page. */
void *tier_os_map_sparse(size_t size);

/* Gives whole pages back; they read as zero afterwards. Fails on locked pages. */
bool tier_os_purge(void *p, size_t size);

/* Zeroes any range of mapped memory, by purging where it can. */
void tier_os_clear(void *p, size_t size);

void tier_os_advise_huge(void *p, size_t size, bool huge);

/* The CPUs that this process may use. */
size_t tier_os_cpus(void);

/* RLIMIT_AS, or SIZE_MAX. */
size_t tier_os_address_limit(void);

/* Makes every thread of the process run a full memory barrier. False if the kernel cannot. */
bool tier_os_fence_threads(void);

/* Optional. Without it the first fence in a threaded process takes some milliseconds. */
void tier_os_prepare_fence(void);

/* The id of the thread whose thread-locals the caller uses, which in a vfork child is not its own;
 * or -1. */
pid_t tier_os_thread_id(void);

/* True only if thread `id` of process `process` has certainly ended. */
bool tier_os_thread_is_gone(pid_t process, pid_t id);

/* A coarse monotonic clock, read without a system call. */
static inline int64_t tier_os_milliseconds(void) {
  struct timespec now = {0, 0};
  clock_gettime(CLOCK_MONOTONIC_COARSE, &now);
  return now.tv_sec * 1000 + now.tv_nsec / 1000000;
}

#endif
