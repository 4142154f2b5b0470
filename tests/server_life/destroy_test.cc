// Heaps that come and go among threads that stay.
#include <gtest/gtest.h>

#include <climits>
#include <list>
#include <memory>

#include "tests/support/heaps.h"
#include "tests/support/program.h"
#include "tests/support/threads.h"

namespace tier_test {
namespace {

TEST(Destroy, ReleasesLiveBlocksToo) {
  for (unsigned flags : AllFlags()) {
    CountingSource source;
    {
      Heap heap(flags, &source);
      for (size_t size : {8, 200, 100000}) Blocks(heap, size, 20).Abandon();
      tier_heap_alloc_aligned(heap, 10, 8192);
    }
    EXPECT_GT(source.peak(), 2000000U);
    EXPECT_EQ(source.held(), 0U) << FlagsName(flags);
  }
}

TEST(Destroy, NoStaleBlockReachesTheHeapThatTakesItsPlace) {
  SKIP_IF_ALL_HEAPS_ARE_CHECKED();
  Sleepers threads(4);
  for (int round = 0; round < 20; round++) {
    CountingSource source;
    Heap heap(round % 4 == 3 ? kClassic : kTuned, &source);
    std::atomic<size_t> next{0};
    void *blocks[4];
    threads.Run([&] {
      blocks[next++] = tier_heap_alloc(heap, 64);
      Blocks(heap, 64, 50).Free();  // these stay in the cache
    });
    for (void *p : blocks) ASSERT_TRUE(source.Contains(p, 64));
    ASSERT_EQ(Stats(heap).in_use, 4 * 64U);
  }
}

TEST(Destroy, MayRaceWithTheExitOfThreadsThatUsedTheHeap) {
  for (int round = 0; round < 100; round++) {
    CountingSource source;
    auto heap = std::make_unique<Heap>(round % 2 ? kClassic : kTuned, &source);
    auto threads = std::make_unique<Sleepers>(3);
    threads->Run([&] { Blocks(*heap, 64, 100).Free(); });
    std::atomic<int> next{0};
    RunThreads(2, [&](size_t) { next++ == round / 2 % 2 ? threads.reset() : heap.reset(); });
    ASSERT_EQ(source.held(), 0U);
  }
}

TEST(Destroy, ThreadsMayCreateAndDestroyHeapsAtOnce) {
  SKIP_IF_ALL_HEAPS_ARE_CHECKED();
  RunThreads(4, [](size_t i) {
    for (size_t round = 0; round < 50; round++) {
      Heap heap(i % 2 ? kTuned : kSingle);
      Blocks blocks(heap, 32, round + 1);
      ASSERT_EQ(Stats(heap).in_use, blocks.bytes());
    }
  });
}

TEST(Destroy, ADeclaredHeapIsOnlyTrimmed) {
  SKIP_IF_ALL_HEAPS_ARE_CHECKED();
  Blocks live(tier_default_heap(), 64, 10);
  testing::internal::CaptureStderr();
  tier_heap_destroy(tier_default_heap());
  EXPECT_TRUE(Has(testing::internal::GetCapturedStderr(), "tieralloc: "));
  EXPECT_EQ(Stats(tier_default_heap()).in_use, 640U);
  EXPECT_EQ(Blocks(tier_default_heap(), 64, 10).count(), 10U);
}

TEST(ManyHeaps, TenThousandWorkAtOnceAndUseNoKeys) {
  SKIP_IF_ALL_HEAPS_ARE_CHECKED();
#if defined(TIER_THREAD_SANITIZER_) || defined(__SANITIZE_ADDRESS__)
  constexpr size_t kHeaps = PTHREAD_KEYS_MAX + 100;  // a sanitizer makes each mapping costly
#else
  constexpr size_t kHeaps = 10000;
#endif
  std::list<Heap> heaps;
  std::list<Blocks> blocks;
  while (heaps.size() < kHeaps) {
    ASSERT_EQ(blocks.emplace_back(heaps.emplace_back(kTuned), 40, 2).count(), 2U);
  }
  RunThreads(1, [&](size_t) {
    for (Blocks &pair : blocks) pair.Free(1);
  });
  for (Heap &heap : heaps) ASSERT_EQ(Stats(heap).in_use, 40U);
  pthread_key_t key;
  ASSERT_EQ(pthread_key_create(&key, nullptr), 0);
  EXPECT_LT(key, 16U);  // glibc gives the lowest that is free
  pthread_key_delete(key);
}

}  // namespace
}  // namespace tier_test
