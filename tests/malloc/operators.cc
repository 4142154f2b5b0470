// Every operator new and delete behaves as on glibc and libstdc++, where this runs too.
#include <malloc.h>

#include <cstdint>
#include <cstring>
#include <initializer_list>
#include <new>

#include "tests/support/require.h"

namespace {

using std::align_val_t;
using std::nothrow;
using std::size_t;

struct Pair {
  void *(*make)(size_t n, align_val_t a);
  void (*drop)(void *p, size_t n, align_val_t a);
  bool aligned, throws;
};

#define PAIR(make, drop, aligned, throws) \
  Pair { \
    [](size_t n, [[maybe_unused]] align_val_t a) { return (make); }, \
        [](void *p, [[maybe_unused]] size_t n, [[maybe_unused]] align_val_t a) { (drop); }, \
        aligned, throws \
  }

const Pair kPairs[] = {
    PAIR(operator new(n), operator delete(p), false, true),
    PAIR(operator new(n), operator delete(p, n), false, true),
    PAIR(operator new(n, nothrow), operator delete(p, nothrow), false, false),
    PAIR(operator new[](n), operator delete[](p), false, true),
    PAIR(operator new[](n), operator delete[](p, n), false, true),
    PAIR(operator new[](n, nothrow), operator delete[](p, nothrow), false, false),
    PAIR(operator new(n, a), operator delete(p, a), true, true),
    PAIR(operator new(n, a), operator delete(p, n, a), true, true),
    PAIR(operator new(n, a, nothrow), operator delete(p, a, nothrow), true, false),
    PAIR(operator new[](n, a), operator delete[](p, a), true, true),
    PAIR(operator new[](n, a), operator delete[](p, n, a), true, true),
    PAIR(operator new[](n, a, nothrow), operator delete[](p, a, nothrow), true, false),
};

// A block freed into the wrong class would come back too small, misaligned, or over a neighbour.
void RequireSoundBlocks(const Pair &pair, size_t n, size_t alignment, size_t size_at_delete) {
  constexpr int kCount = 24;
  unsigned char *blocks[kCount];
  for (int i = 0; i < kCount; i++) {
    blocks[i] = static_cast<unsigned char *>(pair.make(n, align_val_t{alignment}));
    REQUIRE(blocks[i] && malloc_usable_size(blocks[i]) >= n);
    REQUIRE(reinterpret_cast<uintptr_t>(blocks[i]) % (pair.aligned ? alignment : 16) == 0);
    std::memset(blocks[i], i, n);
  }
  for (int i = 0; i < kCount; i++) {
    REQUIRE(n == 0 || (blocks[i][0] == i && blocks[i][n - 1] == i));
    pair.drop(blocks[i], size_at_delete, align_val_t{alignment});
  }
}

void DeleteFindsTheClass(const Pair &pair) {
  size_t before = mallinfo2().uordblks;
  for (size_t alignment : {8, 16, 64, 4096, 65536}) {
    for (size_t n : {0, 1, 16, 24, 64, 200, 4096, 40000}) {
      RequireSoundBlocks(pair, n, alignment, n);
      RequireSoundBlocks(pair, n, alignment, 8);  // through a base with no virtual destructor
      RequireSoundBlocks(pair, 8, alignment, n);
    }
  }
  pair.drop(nullptr, 8, align_val_t{64});
  REQUIRE_AT_MOST(mallinfo2().uordblks, before + (256 << 10));
}

bool Fails(const Pair &pair) {
  try {
    return !pair.make(SIZE_MAX / 4, align_val_t{64}) && !pair.throws;
  } catch (const std::bad_alloc &) {
    return pair.throws;
  }
}

void FailureRunsTheHandlerLoop(const Pair &pair) {
  static int calls;
  calls = 0;
  std::set_new_handler([] {
    if (++calls == 3) std::set_new_handler(nullptr);
  });
  REQUIRE(Fails(pair) && calls == 3);
  std::set_new_handler([] { throw std::bad_array_new_length(); });
  REQUIRE(Fails(pair));
  std::set_new_handler(nullptr);
}

struct FreedAtExit {
  int *block = new int[100];
  ~FreedAtExit() { delete[] block; }
} freed_at_exit;

}  // namespace

int main() {
  for (const Pair &pair : kPairs) {
    DeleteFindsTheClass(pair);
    FailureRunsTheHandlerLoop(pair);
  }
}
