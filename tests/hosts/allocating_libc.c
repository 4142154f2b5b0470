/* A preloaded library, like a tracer or a sandbox, that allocates inside every libc function that
 * tieralloc imports. hosts_check.sh fails if one is missing here. */
#include <dlfcn.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdlib.h>

/* Like any tracer, it does not trace the calls that its own work causes. */
static _Thread_local bool tracing __attribute__((tls_model("initial-exec")));

/* Blocks of every kind stay live for a while, so these calls reach slow paths too. One that is
 * handed out twice loses its mark. */
static void allocate(void) {
  static const size_t sizes[] = {24, 200, 3000, 512, 40 << 10, 24, 700 << 10};
  enum { KINDS = sizeof sizes / sizeof *sizes, KEPT = 61 };
  static _Atomic(size_t *) kept[KEPT];
  static atomic_size_t calls;
  if (tracing) return;
  tracing = true;
  for (int i = 0; i < KINDS; i++) {
    size_t call = calls++, slot = call % KEPT;
    size_t *block = malloc(sizes[call % KINDS]);
    if (!block) __builtin_trap();
    *block = ~slot;
    size_t *old = atomic_exchange(&kept[slot], block);
    if (old && *old != ~slot) __builtin_trap();
    free(old);
  }
  tracing = false;
}

/* All of the functions take and return only integers and pointers, so one signature passes on the
 * arguments of any. */
typedef long function(long, ...);

static function *next(const char *name) {
  void *(*find)(void *, const char *) = dlvsym(RTLD_NEXT, "dlsym", "GLIBC_2.34");
  return (function *)find(RTLD_NEXT, name);
}

#define WRAP(name) \
  long wrap_##name(long, long, long, long, long, long, long, long, long, long) __asm__(#name); \
  long wrap_##name(long a, long b, long c, long d, long e, long f, long g, long h, long i, \
                   long j) { \
    static _Atomic(function *) real; \
    if (!real) real = next(#name); \
    allocate(); \
    return real(a, b, c, d, e, f, g, h, i, j); \
  }

#include "tests/hosts/libc_functions.inc"
