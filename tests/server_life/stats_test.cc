// At rest the statistics add up exactly; while threads run they can still be read.
#include <gtest/gtest.h>

#include "tests/support/heaps.h"
#include "tests/support/model.h"
#include "tests/support/threads.h"

namespace tier_test {
namespace {

void ExpectSumsAreExact(const tier_stats &stats, const CountingSource &source) {
  EXPECT_EQ(stats.held, source.held());
  EXPECT_EQ(stats.peak_held, source.peak());
  EXPECT_EQ(stats.in_use + stats.cached + stats.depot + stats.pool, stats.held);
  EXPECT_LE(stats.unbacked, stats.pool);
  tier_class_stats sum{};
  for (size_t k = 0; k < stats.class_count; k++) {
    const tier_class_stats &c = stats.classes[k];
    ASSERT_EQ(c.in_use + c.cached + c.depot + c.pool, c.held) << c.block_size;
    ASSERT_TRUE(c.in_use % c.block_size == 0 && c.cached % c.block_size == 0 &&
                c.depot % c.block_size == 0 && c.held <= stats.held)
        << c.block_size;
    sum.in_use += c.in_use;
    sum.cached += c.cached;
    sum.depot += c.depot;
    sum.pool += c.pool;
    sum.refills += c.refills;
    sum.depot_retries += c.depot_retries;
    sum.lock_waits += c.lock_waits;
  }
  EXPECT_TRUE(sum.in_use <= stats.in_use && sum.pool <= stats.pool &&
              sum.lock_waits <= stats.lock_waits);
  EXPECT_EQ(sum.cached, stats.cached);
  EXPECT_EQ(sum.depot, stats.depot);
  EXPECT_EQ(sum.refills, stats.refills);
  EXPECT_EQ(sum.depot_retries, stats.depot_retries);
}

class Statistics : public testing::TestWithParam<unsigned> {
 protected:
  CountingSource source{CountingSource::kResize};
  Heap heap{GetParam(), &source};
};

INSTANTIATE_TEST_SUITE_P(, Statistics, testing::ValuesIn(AllFlags(kChecked)), kNameByFlags);

TEST_P(Statistics, MatchTheModelAndTheSource) {
  SKIP_IF_ALL_HEAPS_ARE_CHECKED();
  Model model(heap, MakePolicy(GetParam()));
  for (uint64_t seed = 0; seed < 30 && !HasFailure(); seed++) {
    model.Run(seed, 100);
    model.FreeAligned();
    tier_stats stats = Stats(heap);
    EXPECT_EQ(stats.in_use, model.live_bytes());
    EXPECT_EQ(stats.given_back, source.released());
    ExpectSumsAreExact(stats, source);
    if (GetParam() & kSingle) {
      EXPECT_EQ(stats.depot + stats.depot_retries + stats.lock_waits, 0U);
    }
  }
}

TEST_P(Statistics, ReadingThemChangesNothing) {
  Blocks blocks(heap, 48, 100);
  tier_stats before = Stats(heap), after;
  RunThreads(1, [&](size_t) { after = Stats(heap); });
  EXPECT_TRUE(after.held == before.held && after.metadata == before.metadata &&
              after.threads == before.threads && after.refills == before.refills);
}

TEST(StatisticsByClass, FollowBlocksThroughTheLayers) {
  SKIP_IF_ALL_HEAPS_ARE_CHECKED();
  for (unsigned flags : {kTuned, kClassic}) {
    SCOPED_TRACE(FlagsName(flags));
    Heap heap(flags);
    Blocks blocks(heap, 41, 30000);
    tier_class_stats full = Stats(heap).classes[5];
    EXPECT_EQ(full.block_size, 48U);
    EXPECT_EQ(full.in_use, 30000 * 48U);
    EXPECT_TRUE(full.refills > 0 && full.refills <= 30000 / 10) << full.refills;
    blocks.Free();
    tier_class_stats empty = Stats(heap).classes[5];
    EXPECT_TRUE(empty.in_use == 0 && empty.cached > 0 && empty.depot > 0);
    EXPECT_EQ(empty.refills, full.refills);
  }
}

TEST(StatisticsOfPurging, CountWhatTheSourceWasTold) {
  SKIP_IF_ALL_HEAPS_ARE_CHECKED();
  CountingSource source(CountingSource::kPurge);
  Heap heap(kTuned, &source);
  void *p = tier_heap_realloc(heap, tier_heap_alloc(heap, 2 * MiB), 2 * MiB, MiB);
  size_t trimmed = tier_heap_trim(heap);
  tier_stats stats = Stats(heap);
  EXPECT_GE(trimmed, MiB);
  EXPECT_LE(trimmed, source.purged());  // pages that were never used do not count
  EXPECT_EQ(stats.given_back, trimmed);
  EXPECT_EQ(stats.held - stats.unbacked, MiB);
  tier_heap_free(heap, p, MiB);
}

class StatisticsWithThreads : public Statistics {};

INSTANTIATE_TEST_SUITE_P(, StatisticsWithThreads, testing::ValuesIn(AllFlags(kSingle | kChecked)),
                         kNameByFlags);

TEST_P(StatisticsWithThreads, AreSaneWhileThreadsRunAndExactOnceTheySleep) {
  SKIP_IF_ALL_HEAPS_ARE_CHECKED();
  Sleepers threads(4);
  Blocks live(heap, 64, 100);
  {
    Market market(heap);
    std::atomic<uint64_t> seed{0};
    size_t peak = 0;
    Repeater reader([&] {
      tier_stats stats = Stats(heap);
      // A difference that went below zero would show as a huge figure.
      EXPECT_LT(stats.in_use | stats.cached | stats.depot | stats.pool | stats.held, 1024 * MiB);
      EXPECT_GE(stats.peak_held, peak);
      peak = stats.peak_held;
    });
    threads.Run([&] { market.Trade(seed++, 8000); });
    for (int i = 0; i < 5; i++) RunThreads(2, [&](size_t) { market.Trade(seed++, 500); });
  }
  tier_stats stats = Stats(heap);
  EXPECT_EQ(stats.in_use, live.bytes());
  ExpectSumsAreExact(stats, source);
}

}  // namespace
}  // namespace tier_test
