/* What the kernel says about this process. None of these allocates. */
#ifndef TESTS_SUPPORT_SELF_H
#define TESTS_SUPPORT_SELF_H

#include <stddef.h>

#define KiB ((size_t)1 << 10)
#define MiB ((size_t)1 << 20)

#ifdef __cplusplus
extern "C" {
#endif

/* Resident anonymous memory, in bytes. Signed, so that differences are. */
long self_rss(void);

long self_mapping_count(void);
long self_thread_count(void);

#ifdef __cplusplus
}
#endif

#endif
