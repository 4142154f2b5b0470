// Shards keep their own pages, and still behave as one heap.
#include <gtest/gtest.h>

#include <deque>

#include "tests/page_heap/footprint.h"
#include "tests/support/random.h"
#include "tests/support/threads.h"

namespace tier_test {
namespace {

constexpr size_t kSizesOfEachKind[] = {400, 20 * KiB, 200 * KiB, MiB};

// Each thread stays alive, and so keeps its shard.
TEST(Shards, WhatOneThreadFreedServesTheNext) {
  constexpr size_t kBytes = 32 * MiB;
  ScopedSetting decay("decay", "off");
  for (bool same_size : {true, false}) {
    for (size_t first = 0; first < 4; first += same_size ? 1 : 3) {
      std::vector<void *> blocks(kBytes / kSizesOfEachKind[0]);
      std::deque<Sleepers> threads;
      MeasuredHeap heap;
      for (size_t turn = 0; turn < 4; turn++) {
        size_t size = kSizesOfEachKind[same_size ? first : (first + turn) % 4];
        threads.emplace_back(1).Run([&] {
          for (size_t i = 0; i < kBytes / size; i++) blocks[i] = heap.Filled(size);
          EXPECT_LE(heap.MiBSinceMark(), 1.5 * InMiB(kBytes)) << size << ", thread " << turn;
          for (size_t i = 0; i < kBytes / size; i++) tier_heap_free(heap, blocks[i], size);
        });
      }
    }
  }
}

TEST(Shards, ALimitHoldsUnderARace) {
  constexpr size_t kLimit = 12 * MiB, kThreads = 8;
  CountingSource source(CountingSource::kAll);
  for (CountingSource *from : {&source, static_cast<CountingSource *>(nullptr)}) {
    Heap heap(kTuned, from, kLimit);
    std::atomic<size_t> live{0};
    Sleepers threads(kThreads);
    std::atomic<uint64_t> seeds{0};
    threads.Run([&] {
      Stalls stalls;
      uint64_t random = seeds++;
      for (int round = 0; round < 15; round++) {
        Blocks all_it_can_get(heap, kSizesOfEachKind[random_below(&random, 4)]);
        EXPECT_LE(live += all_it_can_get.bytes(), kLimit);
        std::this_thread::yield();
        live -= all_it_can_get.bytes();
      }
    });
    EXPECT_LE(Stats(heap).peak_held, kLimit);
    EXPECT_LE(source.peak(), kLimit);
    EXPECT_EQ(Stats(heap).in_use, 0U);
    // Nothing is stranded with the threads, which are now asleep.
    EXPECT_GE(Blocks(heap, 20 * KiB).bytes(), kLimit * 9 / 10);
  }
}

TEST(Shards, ANewThreadTakesOverTheCacheOfOneThatEnded) {
  ScopedSetting decay("decay", "off");
  Heap heap(kTuned);
  auto brief = [&](size_t) { Blocks(heap, 64, 8).Free(); };
  RunThreads(1, brief);
  uint64_t refills = Stats(heap).refills;
  for (int i = 0; i < 20; i++) RunThreads(1, brief);
  EXPECT_EQ(Stats(heap).refills, refills);
  tier_heap_trim(heap);
  EXPECT_EQ(Stats(heap).held, 0U);
}

TEST(Shards, AThousandLightThreadsStaySmall) {
  constexpr size_t kThreads = 1000;
  Sleepers threads(kThreads);
  threads.Run([] {});
  MeasuredHeap heap;
  threads.Run([&] {
    for (size_t size = 16; size <= 512; size *= 2) tier_heap_free(heap, heap.Filled(size), size);
    heap.Filled(100);
  });
  EXPECT_LE(heap.MiBSinceMark(), InMiB(kThreads * 16 * KiB));
}

}  // namespace
}  // namespace tier_test
