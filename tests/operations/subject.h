/* One way to allocate, chosen by name, so that a test is written once for all of them. */
#ifndef TESTS_OPERATIONS_SUBJECT_H
#define TESTS_OPERATIONS_SUBJECT_H

#include <tieralloc/tieralloc.h>

typedef struct subject {
  const char *name;
  void *(*alloc)(size_t n);
  void (*free)(void *p, size_t n);
  void *(*realloc)(void *p, size_t old_n, size_t new_n);
  void *(*compact)(void *p, size_t n);
  tier_heap *(*heap)(void);
  bool single_client;
} subject;

/* The one that is open. */
extern subject the;

/* default, single, declared, declared_single, malloc (which needs the library preloaded), or a
 * run-time heap: plain, plain_single, limited, source, checked, checked_classic or passthrough. */
void subject_open(const char *name);

bool subject_is(const char *name);

/* The usable size of the live block `p`, for which `n` bytes were asked. */
size_t subject_real_size(void *p, size_t n);

/* A recent reading, valid until the next call. */
const tier_stats *subject_stats(void);

/* Runs `job` on a new thread, which then ends, or sleeps for good with whatever it has cached. */
void on_thread_that_ends(void (*job)(void));
void on_thread_that_sleeps(void (*job)(void));

#endif
