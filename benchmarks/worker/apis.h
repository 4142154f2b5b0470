// One adapter for each way to allocate. Every workload is a template over these, so all allocators
// run the same workload code. An adapter is always inlined, so that it adds no call of its own.
#ifndef BENCHMARKS_WORKER_APIS_H
#define BENCHMARKS_WORKER_APIS_H

#include <tieralloc/tieralloc.h>

#include <algorithm>
#include <cstdlib>
#include <cstring>
#include <ext/pool_allocator.h>

#include "benchmarks/worker/blocks.h"
#include "benchmarks/worker/options.h"
#include "benchmarks/worker/preloaded.h"
#include "benchmarks/worker/process.h"

namespace bench {

struct Api {
  // The calling thread holds no block. Only the bump pointer cares.
  static void rewind() {}
};

struct Tier : Api {
  static constexpr const char *kName = "tier";
  static BENCH_INLINE void *alloc(size_t n) { return tier_alloc(n); }
  static BENCH_INLINE void free(void *p, size_t n) { tier_free(p, n); }
  static BENCH_INLINE void *realloc(void *p, size_t old_n, size_t n) {
    return tier_realloc(p, old_n, n);
  }
  static BENCH_INLINE void *alloc_zeroed(size_t n) { return tier_alloc_zeroed(n); }
  static BENCH_INLINE void *alloc_aligned(size_t n, size_t to) { return tier_alloc_aligned(n, to); }
  static BENCH_INLINE void free_aligned(void *p, size_t n, size_t to) {
    tier_free_aligned(p, n, to);
  }
  static void trim() { tier_trim(); }
};

struct Single : Api {
  static constexpr const char *kName = "single";
  static BENCH_INLINE void *alloc(size_t n) { return tier_single_alloc(n); }
  static BENCH_INLINE void free(void *p, size_t n) { tier_single_free(p, n); }
  static BENCH_INLINE void *realloc(void *p, size_t old_n, size_t n) {
    return tier_single_realloc(p, old_n, n);
  }
  static BENCH_INLINE void *alloc_zeroed(size_t n) { return tier_single_alloc_zeroed(n); }
  static BENCH_INLINE void *alloc_aligned(size_t n, size_t to) {
    return tier_single_alloc_aligned(n, to);
  }
  static BENCH_INLINE void free_aligned(void *p, size_t n, size_t to) {
    tier_single_free_aligned(p, n, to);
  }
};

// glibc, or whatever is preloaded.
struct Malloc : Api {
  static constexpr const char *kName = "malloc";
  static BENCH_INLINE void *alloc(size_t n) { return std::malloc(n); }
  static BENCH_INLINE void free(void *p, size_t /*n*/) { std::free(p); }
  static BENCH_INLINE void *realloc(void *p, size_t /*old_n*/, size_t n) {
    return std::realloc(p, n);
  }
  static BENCH_INLINE void *alloc_zeroed(size_t n) { return std::calloc(1, n); }
  static BENCH_INLINE void *alloc_aligned(size_t n, size_t to) {
    return std::aligned_alloc(to, (n + to - 1) & ~(to - 1));
  }
  static BENCH_INLINE void free_aligned(void *p, size_t /*n*/, size_t /*to*/) { std::free(p); }
  static void trim() { trim_malloc(); }
};

// malloc with the library's sized free. It has no realloc, because gperftools may give a resized
// block a class that its new size does not name.
struct SizedMalloc : Api {
  static constexpr const char *kName = "sized";
  static BENCH_INLINE void *alloc(size_t n) { return std::malloc(n); }
  static BENCH_INLINE void free(void *p, size_t n) { sized_free(p, n, 0); }
  static BENCH_INLINE void *alloc_zeroed(size_t n) { return std::calloc(1, n); }
};

// libstdc++'s descendant of the SGI allocator.
struct Pool : Api {
  static constexpr const char *kName = "pool";
  static BENCH_INLINE void *alloc(size_t n) { return __gnu_cxx::__pool_alloc<char>().allocate(n); }
  static BENCH_INLINE void free(void *p, size_t n) {
    __gnu_cxx::__pool_alloc<char>().deallocate(static_cast<char *>(p), n);
  }
  static BENCH_INLINE void *realloc(void *p, size_t old_n, size_t n) {
    void *moved = std::memcpy(alloc(n), p, std::min(old_n, n));
    free(p, old_n);
    return moved;
  }
};

// The floor: a private pointer that checks nothing. A thread rewinds before it first allocates.
struct Bump {
  static constexpr const char *kName = "bump";
  static constexpr size_t kArenaSize = 1024 * kMiB;
  static inline thread_local char *arena = nullptr;
  static inline thread_local char *next = nullptr;

  static void rewind() {
    if (arena == nullptr) arena = static_cast<char *>(map_pages(kArenaSize));
    next = arena;
  }
  static BENCH_INLINE void *alloc(size_t n) {
    char *p = next;
    next += (n + 7) & ~size_t{7};
    return p;
  }
  static BENCH_INLINE void free(void * /*p*/, size_t /*n*/) {}
};

// Calls `body` with whichever of `Apis` the options name.
template <class... Apis, class Body>
void with_api(const Options &options, Body body) {
  bool found = ((options.api == Apis::kName && (body(Apis{}), true)) || ...);
  if (!found) fail(options.workload + " does not run on --api " + options.api);
}

}  // namespace bench

#endif
