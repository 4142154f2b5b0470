/* The memory that this process's control groups allow it. Any thread; it allocates nothing. */
#ifndef TIERALLOC_LIB_BASE_CGROUP_H
#define TIERALLOC_LIB_BASE_CGROUP_H

#include <stdint.h>

/* The tightest limit, in bytes, of the process's group and those above it, in version 1 or 2.
 * INT64_MAX if there is none. `root` goes before every path, and is "" outside tests. */
int64_t tier_cgroup_memory_limit(const char *root);

#endif
