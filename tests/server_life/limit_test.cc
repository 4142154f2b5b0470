// A heap never holds more than its limit, uses all that it can of it, and recovers.
#include <gtest/gtest.h>

#include <cerrno>

#include "tests/support/heaps.h"
#include "tests/support/threads.h"

namespace tier_test {
namespace {

constexpr size_t kLimit = MiB;

class Limit : public testing::TestWithParam<unsigned> {
 protected:
  void TearDown() override {
    EXPECT_LE(source.peak(), kLimit);
    EXPECT_EQ(Stats(heap).peak_held, source.peak());
  }

  CountingSource source{CountingSource::kResize};
  Heap heap{GetParam(), &source, kLimit};
};

INSTANTIATE_TEST_SUITE_P(, Limit, testing::ValuesIn(AllFlags(kChecked)), kNameByFlags);

TEST_P(Limit, FailsCleanlyAndRecoversInAnotherClass) {
  SKIP_IF_ALL_HEAPS_ARE_CHECKED();
  for (size_t size : {64, 128, 2048, 96, 64 << 10, 900 << 10, 120}) {
    errno = 0;
    Blocks blocks(heap, size);
    EXPECT_EQ(errno, ENOMEM);
    EXPECT_GT(blocks.bytes(), kLimit * 3 / 4) << size;
    blocks.Shuffle(size);
  }
}

TEST_P(Limit, OneFreeIsEnoughToRecover) {
  Blocks blocks(heap, 128);
  blocks.Free(1);
  EXPECT_EQ(Blocks(heap, 128).count(), 1U);
}

TEST_P(Limit, BoundsReallocAndAlignment) {
  SKIP_IF_ALL_HEAPS_ARE_CHECKED();
  void *p = tier_heap_alloc(heap, kLimit / 4);
  EXPECT_FALSE(tier_heap_realloc(heap, p, kLimit / 4, kLimit + 1));
  EXPECT_FALSE(tier_heap_alloc_aligned(heap, kLimit, 64 * KiB));
  tier_heap_free(heap, p, kLimit / 4);
  EXPECT_EQ(Blocks(heap, kLimit, 1).count(), 1U);
}

TEST_P(Limit, CallsTheHandlerOnlyWhenNothingIsLeft) {
  Blocks hoard(heap, 112);
  auto free_all = [](void *context, tier_heap *, size_t) {
    auto *blocks = static_cast<Blocks *>(context);
    EXPECT_GT(blocks->count(), 0U) << "called with the whole heap free";
    bool freed = blocks->count() > 0;
    blocks->Free();
    return freed;
  };
  tier_heap_set_oom_handler(heap, {free_all, &hoard});
  EXPECT_EQ(Blocks(heap, 1024, 700).count(), 700U);
  EXPECT_EQ(hoard.count(), 0U);
}

TEST_P(Limit, ATinyOneIsKeptToo) {
  for (size_t limit : {1, 100, 4096, 70000}) {
    Heap tiny(GetParam(), nullptr, limit);
    EXPECT_LE(Blocks(tiny, 64).bytes(), limit);
    EXPECT_LE(Stats(tiny).peak_held, limit);
  }
}

class LimitWithThreads : public Limit {};

INSTANTIATE_TEST_SUITE_P(, LimitWithThreads, testing::ValuesIn(AllFlags(kSingle | kChecked)),
                         kNameByFlags);

TEST_P(LimitWithThreads, HoldsUnderRacesAndRecovers) {
  std::atomic<size_t> refusals{0};
  auto count = [](void *context, tier_heap *, size_t) {
    static_cast<std::atomic<size_t> *>(context)->fetch_add(1, std::memory_order_relaxed);
    return false;
  };
  tier_heap_set_oom_handler(heap, {count, &refusals});
  {
    Market market(heap, true);
    RunThreads(8, [&](size_t i) {
      for (size_t round = 0; round < 3; round++) {
        Blocks hoard(heap, 512 << i);
        hoard.Free(hoard.count() / 2);
        market.Trade(i * 3 + round, 500);
      }
    });
  }
  EXPECT_GE(refusals, 24U);
  EXPECT_GT(Blocks(heap, 128).bytes(), kLimit * 3 / 4);
}

TEST_P(LimitWithThreads, WhatAnotherThreadFreedServesThisOne) {
  Blocks blocks(heap, 128);
  RunThreads(1, [&](size_t) { blocks.Free(); });
  EXPECT_GT(Blocks(heap, 4096).bytes(), kLimit * 3 / 4);
}

TEST(LimitAndChunks, ASmallBlockPinsAtMostAnEighth) {
  SKIP_IF_ALL_HEAPS_ARE_CHECKED();
  for (bool own_source : {false, true}) {
    for (size_t first : {9 * MiB, 20 * MiB, 31 * MiB}) {
      for (size_t small : {size_t{16}, 100 * KiB, 600 * KiB}) {
        CountingSource source{CountingSource::kResize};
        Heap heap(kTuned, own_source ? &source : nullptr, 64 * MiB);
        Blocks(heap, first, 1).Free();
        Blocks pin(heap, small, 1);
        void *p = tier_heap_alloc(heap, 55 * MiB);
        EXPECT_TRUE(p) << first << " then " << small;
        if (p) tier_heap_free(heap, p, 55 * MiB);
      }
    }
  }
}

}  // namespace
}  // namespace tier_test
