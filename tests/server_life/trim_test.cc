// Trim, on every kind of heap.
#include <gtest/gtest.h>

#include "tests/support/heaps.h"
#include "tests/support/threads.h"

namespace tier_test {
namespace {

class Trim : public testing::TestWithParam<unsigned> {};

INSTANTIATE_TEST_SUITE_P(, Trim, testing::ValuesIn(AllFlags(kPassthrough)), kNameByFlags);

TEST_P(Trim, GivesEverythingBackWhateverTheOrderOfTheFrees) {
  CountingSource source;
  Heap heap(GetParam(), &source);
  for (uint64_t seed = 0; seed < 2; seed++) {  // the heap works as before after a trim
    Blocks small(heap, 24, 3000), medium(heap, 120, 2000), large(heap, 50000, 10);
    for (Blocks *blocks : {&medium, &large, &small}) {
      blocks->Shuffle(seed);
      blocks->Free();
    }
    size_t held = source.held();
    EXPECT_GT(held, 0U);
    EXPECT_EQ(tier_heap_trim(heap), held);
    EXPECT_EQ(source.held(), 0U);
    EXPECT_EQ(tier_heap_trim(heap), 0U);
  }
}

TEST_P(Trim, SparesSurvivorsAndGivesBackMostOfTheRest) {
  CountingSource source(CountingSource::kPurge);
  for (CountingSource *from : {&source, static_cast<CountingSource *>(nullptr)}) {
    Heap heap(GetParam(), from);
    Blocks blocks(heap, 128, 16000);
    blocks.Shuffle(1);
    blocks.Free(blocks.count() - 3);
    tier_heap_trim(heap);
    EXPECT_GT(Stats(heap).given_back, MiB);
    EXPECT_LT(Backed(heap), 600 * KiB);
    EXPECT_EQ(Blocks(heap, 128, 4000).count(), 4000U);
  }
}

TEST(TrimProcessWide, BothHeapsEndEmpty) {
  for (tier_heap *heap : {tier_default_heap(), tier_single_heap()}) {
    Burst(heap, 64 * KiB);
    EXPECT_GT(heap == tier_default_heap() ? tier_trim() : tier_single_trim(), 0U);
    EXPECT_EQ(Stats(heap).held, 0U);
  }
}

class TrimWithThreads : public testing::TestWithParam<unsigned> {};

INSTANTIATE_TEST_SUITE_P(, TrimWithThreads, testing::Values(kTuned, kClassic), kNameByFlags);

TEST_P(TrimWithThreads, ReachesSleepingThreads) {
  Heap heap(GetParam());
  Sleepers threads(8);
  for (int round = 0; round < 3; round++) {
    threads.Run([&] { Burst(heap, 16 * KiB); });
    EXPECT_GT(Stats(heap).cached, 0U);
    tier_heap_trim(heap);
#ifdef TIER_THREAD_SANITIZER_  // there trim only asks, and each thread flushes at its next call
    threads.Run([&] { Blocks(heap, 8, 1).Free(); });
    EXPECT_LE(Stats(heap).cached, 8 * KiB);
#else
    EXPECT_EQ(Stats(heap).cached, 0U);
    EXPECT_EQ(Stats(heap).held, 0U);
#endif
  }
}

// One thread crosses every layer. The others stay on the inline path, where emptying their caches
// is delicate.
TEST_P(TrimWithThreads, NeverTakesABlockFromARunningThread) {
  Heap heap(GetParam());
  {
    Market market(heap);
    Repeater trimmer([&] { tier_heap_trim(heap); }), rival([&] { tier_heap_trim(heap); });
    RunThreads(4, [&](size_t i) {
      Stalls stalls;
      for (size_t round = 0; round < 200 || trimmer.rounds() < 300; round++) {
        if (i == 0) {
          market.Trade(round, 100);
        } else {
          SpinOnCache(heap, 400);
        }
      }
    });
  }
  tier_heap_trim(heap);
  EXPECT_EQ(Stats(heap).in_use, 0U);
  EXPECT_EQ(Stats(heap).held, 0U) << "a block was lost";
}

}  // namespace
}  // namespace tier_test
