// No call pays for much upkeep, however big the heap or many the threads.
#include <gtest/gtest.h>

#include <algorithm>
#include <utility>

#include "tests/page_heap/footprint.h"
#include "tests/page_heap/kernel.h"
#include "tests/support/threads.h"

namespace tier_test {
namespace {

// A request's worth of blocks, which is more than a cache keeps of one class.
void ServeRequest(tier_heap *heap, const std::function<void()> &after_each_call) {
  constexpr size_t kSize = 7000;
  void *blocks[200];
  for (void *&block : blocks) {
    block = tier_heap_alloc(heap, kSize);
    after_each_call();
  }
  for (void *block : blocks) {
    tier_heap_free(heap, block, kSize);
    after_each_call();
  }
}

struct Drop {
  const char *name;
  size_t size;
  size_t one_survivor_in;
};

void PrintTo(const Drop &drop, std::ostream *out) { *out << drop.name; }

class DecayAfterADrop : public testing::TestWithParam<Drop> {};
INSTANTIATE_TEST_SUITE_P(, DecayAfterADrop,
                         testing::Values(Drop{"PinnedSpans", 2000, 128},
                                         Drop{"EmptySpans", 2000, SIZE_MAX},
                                         Drop{"MediumBlocks", 100 * KiB, 64}),
                         testing::PrintToStringParamName());

TEST_P(DecayAfterADrop, FinishesInSmallSteps) {
  constexpr size_t kBytes = 256 * MiB, kLargestStep = 16 * MiB + 2 * MiB;  // up to a huge page over
  ScopedSetting no_decay("decay", "off");
  std::vector<void *> blocks(kBytes / GetParam().size);
  MeasuredHeap heap;
  for (void *&block : blocks) block = heap.Filled(GetParam().size);
  for (size_t i = 0; i < blocks.size(); i++) {
    if (i % GetParam().one_survivor_in) tier_heap_free(heap, blocks[i], GetParam().size);
  }

  ScopedSetting decay("decay", "20ms");
  uint64_t given_back = Stats(heap).given_back, largest_step = 0;
  EXPECT_TRUE(Eventually([&] {
    ServeRequest(heap, [&] {
      uint64_t before = std::exchange(given_back, Stats(heap).given_back);
      largest_step = std::max(largest_step, given_back - before);
    });
    return heap.MiBSinceMark() < InMiB(kBytes / 10);
  })) << heap.MiBSinceMark();
  EXPECT_LE(largest_step, kLargestStep);
}

// Its chunks grow with it, to 16 MiB here, and its free blocks have to be counted one by one.
TEST(DecayOfAClassicHeap, FinishesInSmallSteps) {
  constexpr size_t kBytes = 256 * MiB, kSize = 128, kLargestStep = 5 * MiB;
  ScopedSetting no_decay("decay", "off");
  Heap heap(kClassic);
  Blocks(heap, kSize, kBytes / kSize).Free();
  long before = self_rss();

  ScopedSetting decay("decay", "20ms");
  uint64_t given_back = 0, largest_step = 0;
  auto note_step = [&] {
    uint64_t earlier = std::exchange(given_back, Stats(heap).given_back);
    largest_step = std::max(largest_step, given_back - earlier);
  };
  EXPECT_TRUE(Eventually([&] {
    void *blocks[1000];  // more than a cache keeps
    for (void *&block : blocks) block = tier_heap_alloc(heap, kSize), note_step();
    for (void *block : blocks) tier_heap_free(heap, block, kSize), note_step();
    return Stats(heap).held < kBytes / 5;
  })) << Stats(heap).held;
  EXPECT_LE(largest_step, kLargestStep);
  EXPECT_GT(before - self_rss(), static_cast<long>(kBytes / 4 * 3));
}

// The calls that `empty_caches` makes beside so many sleeping threads, or -1.
long MembarriersBeside(size_t threads, void (*empty_caches)(void *heap)) {
  ScopedSetting no_decay("decay", "off");
  Heap heap(kTuned);
  Sleepers sleepers(threads);
  sleepers.Run([&] { Blocks(heap, 64, 10).Free(); });
  return kernel_count_membarriers(empty_caches, static_cast<tier_heap *>(heap));
}

size_t CachedBySleepers(tier_heap *heap) {
  tier_stats stats = Stats(heap);
  auto is_theirs = [](const tier_class_stats &each) { return each.block_size == 64; };
  return std::find_if(stats.classes, stats.classes + stats.class_count, is_theirs)->cached;
}

void EmptyByTrim(void *context) {
  auto *heap = static_cast<tier_heap *>(context);
  ASSERT_GT(CachedBySleepers(heap), 0U);
  tier_heap_trim(heap);
  EXPECT_EQ(CachedBySleepers(heap), 0U);
}

void EmptyByDecay(void *context) {
  auto *heap = static_cast<tier_heap *>(context);
  ASSERT_GT(CachedBySleepers(heap), 0U);
  ScopedSetting decay("decay", "20ms");
  EXPECT_TRUE(Eventually([&] {
    ServeRequest(heap, [] {});
    return CachedBySleepers(heap) == 0;
  }));
}

TEST(IdleThreads, ShareOneRoundOfMembarriers) {
  for (auto *empty_caches : {EmptyByTrim, EmptyByDecay}) {
    long few = MembarriersBeside(2, empty_caches);
    if (few < 0) GTEST_SKIP() << "membarrier is missing, or seccomp cannot count it";
    EXPECT_GT(few, 0);
    EXPECT_LE(MembarriersBeside(300, empty_caches), 2 * few);  // a round may be repeated
  }
}

}  // namespace
}  // namespace tier_test
