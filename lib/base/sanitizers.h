/* What we tell AddressSanitizer, ThreadSanitizer and memcheck. They are found at run time, so a
 * user's instrumented program works with the ordinary build of this library. */
#ifndef TIERALLOC_LIB_BASE_SANITIZERS_H
#define TIERALLOC_LIB_BASE_SANITIZERS_H

#include "lib/base/util.h"

#if __has_include(<valgrind/memcheck.h>)
#include <valgrind/memcheck.h>
#define TIER_MEMCHECK(request) request
#else
#define TIER_MEMCHECK(request)
#endif

/* NOLINTBEGIN(bugprone-reserved-identifier): the sanitizers' own interface */
__attribute__((weak)) void __tsan_acquire(void *address);
__attribute__((weak)) void __tsan_release(void *address);
__attribute__((weak)) void __asan_poison_memory_region(const volatile void *p, size_t size);
__attribute__((weak)) void __asan_unpoison_memory_region(const volatile void *p, size_t size);
__attribute__((weak)) void __lsan_register_root_region(const void *p, size_t size);
__attribute__((weak)) void __lsan_unregister_root_region(const void *p, size_t size);
__attribute__((weak)) void __lsan_ignore_object(const void *p);
/* NOLINTEND(bugprone-reserved-identifier) */

static inline bool tier_under_tsan(void) { return __tsan_acquire != NULL; }

/* Orderings that ThreadSanitizer cannot see: made in assembly, or in uninstrumented code. */
static inline void tier_tsan_release(void *address) {
  if (__tsan_release) __tsan_release(address);
}

static inline void tier_tsan_acquire(void *address) {
  if (__tsan_acquire) __tsan_acquire(address);
}

/* LeakSanitizer must look for pointers inside our blocks, or it calls what they point at leaked. */
static inline void tier_lsan_scan(const void *p, size_t size) {
  if (__lsan_register_root_region) __lsan_register_root_region(p, size);
}

static inline void tier_lsan_stop_scanning(const void *p, size_t size) {
  if (__lsan_unregister_root_region) __lsan_unregister_root_region(p, size);
}

/* For memory from malloc that only our bookkeeping, which it does not scan, points at. */
static inline void tier_lsan_keep(const void *p) {
  if (__lsan_ignore_object) __lsan_ignore_object(p);
}

/* AddressSanitizer or memcheck. Valgrind's other tools, such as callgrind, do not count. */
static inline bool tier_under_memory_checker(void) {
  bool found = __asan_poison_memory_region != NULL;
  TIER_MEMCHECK(char byte = 0; char valid; found |= VALGRIND_GET_VBITS(&byte, &valid, 1) == 1);
  return found;
}

static inline void tier_checker_forbid(const void *p, size_t size) {
  if (__asan_poison_memory_region) __asan_poison_memory_region(p, size);
  TIER_MEMCHECK(VALGRIND_MAKE_MEM_NOACCESS(p, size));
}

static inline void tier_checker_allow(const void *p, size_t size) {
  if (__asan_unpoison_memory_region) __asan_unpoison_memory_region(p, size);
  TIER_MEMCHECK(VALGRIND_MAKE_MEM_DEFINED(p, size));
}

/* The guard bytes that a block has at least, on each side. */
enum { TIER_REDZONE = 16 };

static inline void tier_checker_allocated(const void *p, size_t size, bool zeroed) {
  if (__asan_unpoison_memory_region) __asan_unpoison_memory_region(p, size);
  TIER_MEMCHECK(VALGRIND_MALLOCLIKE_BLOCK(p, size, TIER_REDZONE, zeroed));
  (void)zeroed;
}

static inline void tier_checker_freed(const void *p) {
  TIER_MEMCHECK(VALGRIND_FREELIKE_BLOCK(p, TIER_REDZONE));
  (void)p;
}

#endif
