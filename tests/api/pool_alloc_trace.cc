// Usage: pool_alloc_trace SEED BUDGET
// Prints where __gnu_cxx::__pool_alloc puts each block of a trace, when its chunks may add up to
// BUDGET bytes. It is a program of its own because that allocator cannot be reset.
#include <ext/pool_allocator.h>

#include "tests/api/classic_trace.h"
#include "tests/support/require.h"

namespace {

// The pool gets its chunks from operator new.
bool inside_pool;
size_t budget;
struct Chunk {
  char *start;
  size_t size;
} chunks[1000];
size_t chunk_count;

struct PoolAlloc {
  void *Allocate(size_t n) {
    void *p;
    inside_pool = true;
    try {
      p = pool.allocate(n);
    } catch (const std::bad_alloc &) {
      p = nullptr;
    }
    inside_pool = false;
    return p;
  }

  void Free(void *p, size_t n) { pool.deallocate(static_cast<char *>(p), n); }

  static std::string Locate(const char *p) {
    for (size_t i = 0; i < chunk_count; i++) {
      auto [start, size] = chunks[i];
      if (p >= start && p < start + size) return tier_test::ClassicPlace(i, size, p - start);
    }
    return "outside every chunk\n";
  }

  __gnu_cxx::__pool_alloc<char> pool;
};

}  // namespace

__attribute__((noinline)) void *operator new(size_t size) {
  if (inside_pool && size > budget) throw std::bad_alloc();
  char *p = static_cast<char *>(malloc(size));
  REQUIRE(p && chunk_count < std::size(chunks));
  if (inside_pool) {
    budget -= size;
    chunks[chunk_count++] = {p, size};
  }
  return p;
}

__attribute__((noinline)) void operator delete(void *p) noexcept { free(p); }
__attribute__((noinline)) void operator delete(void *p, size_t) noexcept { free(p); }

int main(int argc, char **argv) {
  REQUIRE(argc == 3);
  budget = strtoull(argv[2], nullptr, 10);
  PoolAlloc subject;
  fputs(tier_test::RunClassicTrace(subject, strtoull(argv[1], nullptr, 10)).c_str(), stdout);
}
