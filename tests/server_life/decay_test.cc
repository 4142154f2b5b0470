// Unused memory goes back with no call to trim.
#include <gtest/gtest.h>
#include <unistd.h>

#include "tests/support/heaps.h"
#include "tests/support/threads.h"

namespace tier_test {
namespace {

constexpr size_t kPeak = 12 * MiB;

void RiseAndFall(tier_heap *heap) {
  Blocks small(heap, 128, kPeak / 4 / 128), medium(heap, 4096, kPeak / 2 / 4096),
      large(heap, 256 * KiB, kPeak / MiB);
  small.Shuffle(1);
}

// Light work that reaches a slow path.
void Refill(tier_heap *heap) {
  tier_heap_flush(heap);
  Blocks(heap, 64, 30).Free();
}

// Long enough for ten periods of 5 ms.
void RefillForAWhile(tier_heap *heap) {
  for (int i = 0; i < 25; i++) {
    Refill(heap);
    usleep(2000);
  }
}

class Decay : public testing::TestWithParam<unsigned> {};

INSTANTIATE_TEST_SUITE_P(, Decay, testing::Values(kTuned, kSingle, kClassic), kNameByFlags);

TEST_P(Decay, SlowPathsGiveBackNineTenths) {
  SKIP_IF_ALL_HEAPS_ARE_CHECKED();
  ScopedSetting decay("decay", "5ms");
  CountingSource source(CountingSource::kPurge);
  for (CountingSource *from : {&source, static_cast<CountingSource *>(nullptr)}) {
    Heap heap(GetParam(), from);
    Blocks survivors(heap, 64, 100);
    RiseAndFall(heap);
    EXPECT_TRUE(Eventually([&] {
      Blocks(heap, 64, 3000).Free();
      Blocks(heap, 100 * KiB, 1).Free();
      return Backed(heap) < kPeak / 10;
    })) << Backed(heap);
  }
}

TEST_P(Decay, NothingGoesBackWhenItIsOffOrNotDue) {
  for (const char *period : {"off", "1h"}) {
    ScopedSetting decay("decay", period);
    Heap heap(GetParam());
    Blocks(heap, 128, 20000).Free();
    RefillForAWhile(heap);
    EXPECT_EQ(Stats(heap).given_back, 0U) << period;
  }
}

TEST(DecayExemption, AClassicSingleClientHeapKeepsItsChunks) {
  ScopedSetting decay("decay", "5ms");
  Heap heap(kClassic | kSingle);
  Blocks(heap, 128, 20000).Free();
  RefillForAWhile(heap);
  EXPECT_EQ(Stats(heap).given_back, 0U);
}

TEST(DecayOfCaches, AClassThatGoesUnusedShrinks) {
  SKIP_IF_ALL_HEAPS_ARE_CHECKED();
  ScopedSetting decay("decay", "off");
  Heap heap(kTuned);
  Burst(heap, 128 * KiB);
  size_t full = Stats(heap).cached;
  ASSERT_GT(full, 256 * KiB);
  ScopedSetting quick("decay", "5ms");
  EXPECT_TRUE(Eventually([&] {
    Blocks(heap, 8, 5000).Abandon();  // refills one other class
    return Stats(heap).cached < full / 4;
  })) << Stats(heap).cached;
}

TEST(BackgroundThread, DecaysIdleThreadSafeHeapsAndNoOthers) {
  SKIP_IF_ALL_HEAPS_ARE_CHECKED();
  ScopedSetting decay("decay", "off");
  Heap tuned(kTuned), classic(kClassic), single(kSingle);
  for (Heap *heap : {&tuned, &classic, &single}) RiseAndFall(*heap);
#ifdef TIER_THREAD_SANITIZER_  // there no thread empties another's cache
  tier_heap_flush(tuned);
  tier_heap_flush(classic);
#endif
  size_t single_backed = Backed(single);

  ScopedSetting quick("decay", "5ms"), background("background_thread", "on");
  EXPECT_TRUE(Eventually([&] { return Backed(classic) < kPeak / 4; })) << Backed(classic);
  EXPECT_TRUE(Eventually([&] { return Backed(tuned) < kPeak / 10; })) << Backed(tuned);
  EXPECT_EQ(Backed(single), single_backed);
}

TEST(BackgroundThread, StartsAndStopsWithItsSetting) {
  RunThreads(1, [](size_t) {});  // a sanitizer starts a thread of its own beside the first
  usleep(20000);                 // a joined thread is counted for a moment longer
  long without = self_thread_count();
  for (int round = 0; round < 2; round++) {
    {
      ScopedSetting on("background_thread", "on"), again("background_thread", "on");
      EXPECT_EQ(self_thread_count(), without + 1);
    }
    ASSERT_TRUE(Eventually([&] { return self_thread_count() == without; }));
  }
}

// Blocks that it is taking from one layer to the next are still free.
TEST(BackgroundThread, DoesNotSkewTheBytesInUse) {
  ScopedSetting background("background_thread", "on");
  for (size_t round = 0; round < 40; round++) {
    ScopedSetting no_decay("decay", "off");
    Heap heap(round % 2 ? kClassic : kTuned);
    Blocks live(heap, 64, 100);
    Blocks(heap, 64, 4 * MiB / 64).Free();
    const tier_stats before = Stats(heap);
    ASSERT_GT(before.depot, 0U);
    ScopedSetting decay("decay", "1ms");
    tier_stats now = before;
    ASSERT_TRUE(Eventually([&] {
      auto is_over = [&] { return now.depot == 0 || now.in_use != before.in_use; };
      for (int i = 0; i < 2000 && !is_over(); i++) now = Stats(heap);
      return is_over();
    }));
    ASSERT_EQ(now.in_use, before.in_use);
  }
}

TEST(BackgroundThread, IsSafeBesideWorkAndDestroy) {
  ScopedSetting decay("decay", "1ms"), background("background_thread", "on");
  for (size_t round = 0; round < 10; round++) {
    CountingSource source(CountingSource::kPurge);
    Heap heap(round % 2 ? kClassic : kTuned, &source);
    {
      Market market(heap);
      RunThreads(3, [&](size_t i) {
        for (size_t burst = 0; burst < 3; burst++, usleep(3000)) market.Trade(i * 3 + burst, 1000);
      });
    }
    EXPECT_EQ(Stats(heap).in_use, 0U);
  }
}

}  // namespace
}  // namespace tier_test
