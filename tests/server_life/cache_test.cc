// Thread caches are bounded, and go back to the heap.
#include <gtest/gtest.h>

#include <list>

#include "tests/support/heaps.h"
#include "tests/support/threads.h"

namespace tier_test {
namespace {

// What each thread may cache beyond total_cache_cap.
constexpr size_t kLeastCache = 64 * KiB;

class Cache : public testing::TestWithParam<unsigned> {
 protected:
  // Fills the caller's cache, with classes that both geometries have and with larger ones.
  void Fill(size_t bytes) {
    for (size_t size = 96; size <= 128; size += 8) Blocks(heap, size, bytes / size).Free();
    Burst(heap, bytes);
  }

  Heap heap{GetParam()};
};

INSTANTIATE_TEST_SUITE_P(, Cache, testing::Values(kTuned, kClassic), kNameByFlags);

TEST_P(Cache, StaysUnderItsCap) {
  SKIP_IF_ALL_HEAPS_ARE_CHECKED();
  for (const char *cap : {"256K", "64K"}) {
    ScopedSetting setting("cache_cap", cap);
    RunThreads(1, [&](size_t) {
      Fill(256 * KiB);
      Blocks(heap, 32 * KiB, 40).Free();
      size_t cached = Stats(heap).cached;
      EXPECT_GT(cached, 0U);
      EXPECT_LE(cached, static_cast<size_t>(tier_setting("cache_cap")));
    });
  }
}

TEST_P(Cache, ACapOfZeroStillWorks) {
  SKIP_IF_ALL_HEAPS_ARE_CHECKED();
  ScopedSetting each("cache_cap", "0"), total("total_cache_cap", "0");
  Fill(32 * KiB);
  EXPECT_LE(Stats(heap).cached, kLeastCache);
}

TEST_P(Cache, AllTogetherStayUnderTheTotalCap) {
  SKIP_IF_ALL_HEAPS_ARE_CHECKED();
  ScopedSetting setting("total_cache_cap", "512K");
  Sleepers threads(16);
  threads.Run([&] { Fill(48 * KiB); });
  tier_stats stats = Stats(heap);
  EXPECT_EQ(stats.threads, 16U);
  EXPECT_LE(stats.cached, 512 * KiB + 16 * kLeastCache);
}

TEST_P(Cache, AThreadThatOnlyFreesIsCappedToo) {
  SKIP_IF_ALL_HEAPS_ARE_CHECKED();
  ScopedSetting setting("cache_cap", "128K");
  Blocks blocks(heap, 128, 20000);
  tier_heap_flush(heap);
  Sleepers consumer(1);
  consumer.Run([&] { blocks.Free(); });
  EXPECT_LE(Stats(heap).cached, 128 * KiB);
}

TEST_P(Cache, FlushEmptiesTheCallersCacheAndNoOther) {
  SKIP_IF_ALL_HEAPS_ARE_CHECKED();
  Sleepers other(1);
  other.Run([&] { Fill(8 * KiB); });
  size_t others = Stats(heap).cached;
  Fill(8 * KiB);
  EXPECT_GT(Stats(heap).cached, others);
  tier_heap_flush(heap);
  EXPECT_EQ(Stats(heap).cached, others);
  other.Run([&] { tier_heap_flush(heap); });
  EXPECT_EQ(Stats(heap).cached, 0U);
}

TEST_P(Cache, AThreadThatExitsHandsItsCacheBack) {
  SKIP_IF_ALL_HEAPS_ARE_CHECKED();
  RunThreads(4, [&](size_t) { Fill(16 * KiB); });
  tier_stats stats = Stats(heap);
  EXPECT_EQ(stats.threads, 0U);
  EXPECT_EQ(stats.cached, 0U);
  EXPECT_EQ(stats.in_use, 0U);
}

TEST(CacheBudget, ExitedThreadsReturnTheirShareOfTheTotalCap) {
  ScopedSetting setting("total_cache_cap", "512K");
  Heap heap(kTuned);
  for (int thread = 0; thread < 6; thread++) {
    RunThreads(1, [&](size_t) {
      Burst(heap, 64 * KiB);
      EXPECT_GT(Stats(heap).cached, 2 * kLeastCache);
    });
  }
}

TEST(CacheBudget, OnlyAThreadThatAllocatesAndFreesGetsALargeCache) {
  SKIP_IF_ALL_HEAPS_ARE_CHECKED();
  Heap heap(kTuned);
  auto make = [&] {
    std::list<Blocks> groups;
    for (size_t size = 4 * KiB; size <= 32 * KiB; size += KiB) {
      groups.emplace_back(heap, size, 768 * KiB / size);
    }
    return groups;
  };
  std::list<Blocks> groups = make();
  tier_heap_flush(heap);
  Sleepers other(1);
  other.Run([&] { groups.clear(); });
  EXPECT_LE(Stats(heap).cached, 4 * MiB);
  other.Run([&] { make(), make(); });
  EXPECT_GT(Stats(heap).cached, 4 * MiB);
}

}  // namespace
}  // namespace tier_test
