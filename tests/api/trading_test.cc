// Many threads on one heap. Any thread may free any block.
#include <gtest/gtest.h>

#include <mutex>

#include "tests/support/heaps.h"
#include "tests/support/model.h"
#include "tests/support/random.h"
#include "tests/support/stamp.h"
#include "tests/support/threads.h"

TIER_DECLARE(contested)
TIER_DEFINE(contested)

namespace tier_test {
namespace {

class Trading : public testing::TestWithParam<unsigned> {
 protected:
  void TearDown() override {
    tier_heap_trim(heap);
    EXPECT_EQ(Stats(heap).in_use, 0U);
    EXPECT_EQ(source.held(), 0U) << "a block was lost";
  }

  CountingSource source{CountingSource::kPurge | CountingSource::kResize};
  Heap heap{GetParam(), &source};
};

INSTANTIATE_TEST_SUITE_P(, Trading, testing::ValuesIn(AllFlags(kSingle)), kNameByFlags);

TEST_P(Trading, ManyThreadsSwapStampedBlocks) {
  size_t blocks = GetParam() & (kChecked | kPassthrough) ? 2000 : 25000;
  Market market(heap);
  RunThreads(12, [&](size_t i) { market.Trade(i, blocks); });
}

// Each flush sends blocks to the pool, and each refill then takes them from it.
TEST_P(Trading, ThreadsThatStallAnywhereShareThePool) {
  size_t rounds = GetParam() & (kChecked | kPassthrough) ? 10 : 150;
  Market market(heap);
  RunThreads(8, [&](size_t i) {
    Stalls stalls;
    for (size_t round = 0; round < rounds; round++) {
      Blocks blocks(heap, 16, 40);
      market.Trade(i * rounds + round, 1);
      blocks.Free();
      tier_heap_flush(heap);
    }
  });
}

TEST_P(Trading, BlocksOutliveTheirThreads) {
  Market market(heap);
  for (size_t generation = 0; generation < 10; generation++) {
    RunThreads(4, [&](size_t i) { market.Trade(generation * 4 + i, 500); });
  }
}

TEST_P(Trading, EachThreadRunsAModel) {
  RunThreads(4, [&](size_t i) { Model(heap, MakePolicy(GetParam())).Run(i, 1500); });
}

// The threads also race to make the first call on a heap that needs no set-up.
TEST(TradingInline, ADeclaredHeapServesManyThreads) {
  std::atomic<uint64_t *> stalls[64] = {};
  auto drop = [](uint64_t *p) {
    if (!p) return;
    EXPECT_TRUE(has_stamp(p, *p >> 32, *p));
    contested_free(p, *p >> 32);
  };
  RunThreads(8, [&](uint64_t seed) {
    for (int i = 0; i < 10000; i++) {
      size_t size = random_size(&seed);
      auto *p = static_cast<uint64_t *>(contested_alloc(size));
      stamp(p, size, size << 32 | random_next(&seed) >> 32);
      drop(stalls[random_below(&seed, 64)].exchange(p, std::memory_order_acq_rel));
    }
  });
  for (auto &stall : stalls) drop(stall);
  contested_trim();
  EXPECT_EQ(Stats(contested_heap()).held, 0U);
}

TEST(TradingInTurn, ASingleClientHeapMayChangeThreads) {
  for (unsigned flags : AllFlags(kSingle)) {
    Heap heap(flags | kSingle);
    std::mutex turn;
    Model model(heap, MakePolicy(flags | kSingle));
    RunThreads(4, [&](size_t i) {
      for (size_t round = 0; round < 5; round++) {
        std::lock_guard<std::mutex> lock(turn);
        model.Run(i * 5 + round, 50);
      }
    });
    model.FreeAll();
    EXPECT_EQ(Stats(heap).in_use, 0U) << FlagsName(flags);
  }
}

// One batch holds blocks of every shard, in turn.
TEST(MixedBatches, GoBackToEachOfTheirShards) {
  constexpr size_t kThreads = 8, kEach = 3000, kSize = 48;
  Heap heap(kTuned);
  std::vector<void *> blocks(kThreads * kEach);
  std::atomic<size_t> next{0};
  Sleepers threads(kThreads);
  threads.Run([&] {
    for (size_t i = next++; i < blocks.size(); i += kThreads) {
      blocks[i] = tier_heap_alloc(heap, kSize);
    }
  });
  for (void *block : blocks) tier_heap_free(heap, block, kSize);
  threads.Run([&] { tier_heap_flush(heap); });
  tier_heap_trim(heap);
  EXPECT_EQ(Stats(heap).held, 0U);
}

}  // namespace
}  // namespace tier_test
