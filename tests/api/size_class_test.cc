// The size classes, as tier_real_size shows them.
#include <gtest/gtest.h>

#include "tests/support/heaps.h"

namespace tier_test {
namespace {

TEST(SizeClass, StepsOf8UpTo128) {
  Heap classic(kClassic);
  for (size_t n = 1; n <= 128; n++) {
    EXPECT_EQ(tier_real_size(n), (n + 7) / 8 * 8);
    EXPECT_EQ(tier_heap_real_size(classic, n), (n + 7) / 8 * 8);
  }
}

TEST(SizeClass, LargerSizesWasteAtMostAnEighth) {
  size_t previous = 128;
  for (size_t n = 129; n < 1024 * MiB; n += n < 70000 ? 1 : n / 97) {
    size_t real = tier_real_size(n);
    ASSERT_GE(real, std::max(n, previous)) << n;
    ASSERT_LE(real - n, real / 8) << n;
    ASSERT_EQ(tier_real_size(real), real) << n;
    previous = real;
  }
}

TEST(SizeClass, StatisticsListEveryClassUpToAtLeast32KiB) {
  tier_stats stats = Stats(tier_default_heap());
  size_t size = 0;
  for (size_t k = 0; k < stats.class_count; k++) {
    size = tier_real_size(size + 1);
    ASSERT_EQ(stats.classes[k].block_size, size);
  }
  EXPECT_GE(size, 32 * KiB);
}

TEST(SizeClass, BlocksOfEveryClassAreAlignedAndHaveNoHeader) {
  for (size_t size = 8; size <= 32 * KiB; size = tier_real_size(size + 1)) {
    Heap heap(kTuned);
    Blocks blocks(heap, size, 12);
    std::vector<uintptr_t> addresses(blocks.count());
    for (size_t i = 0; i < blocks.count(); i++) {
      addresses[i] = reinterpret_cast<uintptr_t>(blocks[i]);
      ASSERT_EQ(addresses[i] % (size % 16 ? 8 : 16), 0U) << size;
    }
    std::sort(addresses.begin(), addresses.end());
    size_t closest = SIZE_MAX;
    for (size_t i = 1; i < addresses.size(); i++) {
      closest = std::min(closest, addresses[i] - addresses[i - 1]);
    }
    ASSERT_EQ(closest, size);
  }
}

}  // namespace
}  // namespace tier_test
