// Realloc avoids copying, and the page heap reuses what large blocks leave.
#include <gtest/gtest.h>
#include <sys/mman.h>
#include <unistd.h>

#include "tests/support/heaps.h"
#include "tests/support/stamp.h"

namespace tier_test {
namespace {

class Realloc : public testing::TestWithParam<unsigned> {};

INSTANTIATE_TEST_SUITE_P(, Realloc, testing::Values(kTuned, kSingle), kNameByFlags);

TEST_P(Realloc, StaysPutWithinAClass) {
  Heap tuned(GetParam()), classic(GetParam() | kClassic);
  for (size_t n : {17, 121, 1000, 20000, 100000}) {
    void *p = tier_heap_alloc(tuned, n);
    EXPECT_EQ(tier_heap_realloc(tuned, p, n, tier_heap_real_size(tuned, n)), p) << n;
  }
  void *p = tier_heap_alloc(classic, 17);
  EXPECT_EQ(tier_heap_realloc(classic, p, 17, 24), p);
}

TEST_P(Realloc, ALargeBlockShrinksAndGrowsBackInPlace) {
  Heap heap(GetParam());
  void *p = tier_heap_alloc(heap, 900 * KiB);
  stamp(p, 900 * KiB, 3);
  ASSERT_EQ(tier_heap_realloc(heap, p, 900 * KiB, 400 * KiB), p);
  EXPECT_EQ(Stats(heap).in_use, tier_heap_real_size(heap, 400 * KiB));
  ASSERT_EQ(tier_heap_realloc(heap, p, 400 * KiB, 800 * KiB), p);
  EXPECT_TRUE(has_stamp(p, 400 * KiB, 3));
}

TEST_P(Realloc, GrowthSparesALiveNeighbour) {
  Heap heap(GetParam());
  void *p = tier_heap_realloc(heap, tier_heap_alloc(heap, 2 * MiB), 2 * MiB, 400 * KiB);
  Blocks neighbours(heap, 400 * KiB, 2);
  p = tier_heap_realloc(heap, p, 400 * KiB, 2 * MiB);
  ASSERT_TRUE(p);
  stamp(p, 2 * MiB, 4);
  neighbours.Free();
  EXPECT_TRUE(has_stamp(p, 2 * MiB, 4));
}

TEST_P(Realloc, FreedPagesAreKeptAndCoalesced) {
  CountingSource source;
  Heap heap(GetParam(), &source);
  Blocks(heap, 4 * MiB, 1).Free();
  source.budget = 0;
  size_t requests = source.requests().size();
  Blocks pieces(heap, 512 * KiB, 8);
  ASSERT_EQ(pieces.count(), 8U);
  pieces.Shuffle(1);
  pieces.Free();
  EXPECT_EQ(Blocks(heap, 4 * MiB, 1).count(), 1U);
  EXPECT_EQ(source.requests().size(), requests);
}

// A copy would touch every page.
TEST_P(Realloc, AHugeBlockIsRemappedNotCopied) {
#ifdef TIER_THREAD_SANITIZER_
  GTEST_SKIP() << "ThreadSanitizer cannot follow mremap, so the library does not use it";
#endif
  constexpr size_t kFrom = 128 * MiB, kTo = 512 * MiB;
  Heap heap(GetParam());
  char *p = static_cast<char *>(tier_heap_alloc(heap, kFrom));
  ASSERT_TRUE(p);
  p[0] = 'a';
  p[kFrom - 1] = 'z';
  p = static_cast<char *>(tier_heap_realloc(heap, p, kFrom, kTo));
  ASSERT_TRUE(p && p[0] == 'a' && p[kFrom - 1] == 'z');

  size_t page = sysconf(_SC_PAGESIZE), resident = 0;
  std::vector<unsigned char> pages(kFrom / page);
  ASSERT_EQ(mincore(p - reinterpret_cast<uintptr_t>(p) % page, kFrom, pages.data()), 0);
  for (unsigned char state : pages) resident += (state & 1) * page;
  EXPECT_LT(resident, kFrom / 8);
}

TEST_P(Realloc, UsesTheResizeOfACustomSource) {
  for (unsigned geometry : {kTuned, kClassic, kPassthrough}) {
    CountingSource source(CountingSource::kResize);
    Heap heap(GetParam() | geometry, &source);
    void *p = tier_heap_alloc(heap, MiB);
    stamp(p, 64, 6);
    p = tier_heap_realloc(heap, p, MiB, 3 * MiB);
    EXPECT_TRUE(p && has_stamp(p, 64, 6));
    EXPECT_EQ(source.resizes(), 1U) << FlagsName(geometry);
  }
}

}  // namespace
}  // namespace tier_test
