/* The kernel, reached without the C library. A preloaded tracer or sandbox may have replaced any of
 * that library's functions with one that allocates, or takes a lock that malloc's caller holds.
 * Any thread, holding any lock. Nothing here touches errno or is a cancellation point. */
#ifndef TIERALLOC_LIB_BASE_KERNEL_H
#define TIERALLOC_LIB_BASE_KERNEL_H

#include <stdbool.h>
#include <sys/syscall.h>

/* Returns the result, or the error number negated. */
long tier_kernel_call(long number, long a, long b, long c, long d, long e, long f);

/* TIER_SYSCALL(SYS_name, up to six numbers or pointers). */
#define TIER_SYSCALL(...) TIER_SYSCALL_PADDED(__VA_ARGS__, 0, 0, 0, 0, 0, 0, 0)
#define TIER_SYSCALL_PADDED(number, a, b, c, d, e, f, ...) \
  tier_kernel_call(number, (long)(a), (long)(b), (long)(c), (long)(d), (long)(e), (long)(f))

static inline bool tier_kernel_failed(long result) { return result < 0 && result > -4096; }

#endif
