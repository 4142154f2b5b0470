// Large blocks start on different cache lines of a page, so that arrays which are read side by side
// do not compete for the same cache sets.
#include <gtest/gtest.h>

#include <set>

#include "tests/support/heaps.h"

namespace tier_test {
namespace {

class Colour : public testing::TestWithParam<size_t> {
 protected:
  static constexpr size_t kColumns = 32;

  template <class Allocate, class Free>
  static std::set<uintptr_t> OffsetsInAPage(Allocate allocate, Free free) {
    std::set<uintptr_t> offsets;
    char *columns[kColumns];
    for (char *&column : columns) {
      column = static_cast<char *>(allocate(GetParam()));
      column[0] = column[GetParam() - 1] = 1;
      offsets.insert(reinterpret_cast<uintptr_t>(column) % (4 * KiB));
    }
    for (char *column : columns) free(column, GetParam());
    return offsets;
  }

  static size_t Lines(const std::set<uintptr_t> &offsets) {
    std::set<uintptr_t> lines;
    for (uintptr_t offset : offsets) lines.insert(offset / 64);
    return lines.size();
  }
};
INSTANTIATE_TEST_SUITE_P(, Colour,
                         testing::Values(128 * KiB, 300 * KiB, 512 * KiB, MiB, 5 * MiB, 40 * MiB),
                         testing::PrintToStringParamName());

TEST_P(Colour, DiffersOnTheSizedApi) {
  Heap heap(kTuned);
  auto offsets = OffsetsInAPage([&](size_t n) { return tier_heap_alloc(heap, n); },
                                [&](void *p, size_t n) { tier_heap_free(heap, p, n); });
  EXPECT_GE(Lines(offsets), kColumns / 2);
  EXPECT_EQ(Stats(heap).in_use, 0U);
}

TEST_P(Colour, DiffersOnMallocAndCalloc) {
  auto release = [](void *p, size_t) { free(p); };
  EXPECT_GE(Lines(OffsetsInAPage([](size_t n) { return calloc(1, n); }, release)), kColumns / 2);
  EXPECT_GE(Lines(OffsetsInAPage(malloc, release)), kColumns / 2);
}

// Blocks that are already coloured are free beforehand, to be reused by mistake.
TEST_P(Colour, YieldsToAnAlignment) {
  Heap heap(kTuned);
  for (size_t alignment : {size_t{128}, KiB, 4 * KiB}) {
    OffsetsInAPage([&](size_t n) { return tier_heap_alloc(heap, n); },
                   [&](void *p, size_t n) { tier_heap_free(heap, p, n); });
    auto offsets =
        OffsetsInAPage([&](size_t n) { return tier_heap_alloc_aligned(heap, n, alignment); },
                       [&](void *p, size_t n) { tier_heap_free_aligned(heap, p, n, alignment); });
    for (uintptr_t offset : offsets) EXPECT_EQ(offset % alignment, 0U);
  }
}

TEST(ColouredBlock, ShrinksInPlaceAndThenServesNoAlignedRequest) {
  Heap heap(kTuned);
  for (int i = 0; i < 8; i++) {
    void *p = tier_heap_alloc(heap, 300 * KiB);
    ASSERT_EQ(tier_heap_realloc(heap, p, 300 * KiB, 100 * KiB), p);
    ASSERT_EQ(tier_heap_realloc(heap, p, 100 * KiB, 64 * KiB), p);
    EXPECT_EQ(Stats(heap).in_use, 64 * KiB);
    tier_heap_free(heap, p, 64 * KiB);
    void *aligned = tier_heap_alloc_aligned(heap, 64 * KiB, 4 * KiB);
    EXPECT_EQ(reinterpret_cast<uintptr_t>(aligned) % (4 * KiB), 0U);
    tier_heap_free_aligned(heap, aligned, 64 * KiB, 4 * KiB);
  }
}

}  // namespace
}  // namespace tier_test
