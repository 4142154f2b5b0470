// The out-of-memory loop: gather what is free, then call the handler until it gives up.
#include <gtest/gtest.h>

#include <cerrno>

#include "tests/support/heaps.h"
#include "tests/support/stamp.h"
#include "tests/support/threads.h"

namespace tier_test {
namespace {

class OutOfMemory : public testing::TestWithParam<unsigned> {
 protected:
  void SetHandler(std::function<bool()> body) {
    body_ = std::move(body);
    auto retry = [](void *context, tier_heap *from, size_t n) {
      auto *self = static_cast<OutOfMemory *>(context);
      EXPECT_EQ(from, self->heap);
      self->calls++;
      self->wanted = n;
      bool again = self->body_();
      errno = EDOM;
      return again;
    };
    tier_heap_set_oom_handler(heap, {retry, this});
  }

  CountingSource source{CountingSource::kResize};
  Heap heap{GetParam(), &source};
  size_t calls = 0;
  size_t wanted = 0;

 private:
  std::function<bool()> body_;
};

INSTANTIATE_TEST_SUITE_P(, OutOfMemory, testing::ValuesIn(AllFlags()), kNameByFlags);

TEST_P(OutOfMemory, SettingAHandlerReturnsThePreviousOne) {
  tier_oom_handler first = {[](void *, tier_heap *, size_t) { return false; }, this};
  EXPECT_FALSE(tier_heap_set_oom_handler(heap, first).retry);
  tier_oom_handler previous = tier_heap_set_oom_handler(heap, {});
  EXPECT_TRUE(previous.retry == first.retry && previous.context == this);
  EXPECT_FALSE(tier_heap_set_oom_handler(heap, {}).retry);
}

TEST_P(OutOfMemory, TheHandlerIsCalledUntilItGivesUp) {
  source.budget = 0;
  SetHandler([&] { return calls < 3; });
  for (size_t n : {size_t{24}, size_t{5000}, 3 * MiB}) {
    calls = 0;
    EXPECT_FALSE(tier_heap_alloc(heap, n));
    EXPECT_EQ(errno, ENOMEM);
    EXPECT_EQ(calls, 3U);
    EXPECT_EQ(wanted, n);
  }
}

TEST_P(OutOfMemory, EveryKindOfAllocationRetries) {
  SetHandler([&] {
    if (calls % 2 == 0) source.budget = 64 * MiB;
    return true;
  });
  auto refuse = [&] {
    tier_heap_trim(heap);
    source.budget = 0;
  };
  refuse();
  tier_heap_free(heap, tier_heap_alloc(heap, 24), 24);
  refuse();
  tier_heap_free(heap, tier_heap_alloc_zeroed(heap, 70000), 70000);
  refuse();
  tier_heap_free_aligned(heap, tier_heap_alloc_aligned(heap, 24, 8192), 24, 8192);
  refuse();
  void *blocks[50];
  ASSERT_EQ(tier_heap_alloc_batch(heap, 24, blocks, 50), 50U);
  tier_heap_free_batch(heap, 24, blocks, 50);
  EXPECT_EQ(calls, 8U);
}

TEST_P(OutOfMemory, ReallocRetriesAndKeepsTheBlockWhenItFails) {
  for (size_t from : {size_t{40}, size_t{200000}}) {
    source.budget = 64 * MiB;
    void *p = tier_heap_alloc(heap, from);
    stamp(p, from, 5);
    source.budget = source.held();
    calls = 0;
    SetHandler([&] { return calls < 2; });
    EXPECT_FALSE(tier_heap_realloc(heap, p, from, 5 * MiB));
    EXPECT_EQ(errno, ENOMEM);
    EXPECT_EQ(calls, 2U);

    SetHandler([&] {
      source.budget = 64 * MiB;
      return true;
    });
    p = tier_heap_realloc(heap, p, from, 5 * MiB);
    ASSERT_TRUE(p && has_stamp(p, from, 5));
    EXPECT_EQ(calls, 3U);
    tier_heap_free(heap, p, 5 * MiB);
    tier_heap_trim(heap);
  }
}

TEST_P(OutOfMemory, FreeMemoryOfOtherSizesIsUsedBeforeTheHandler) {
  source.budget = MiB;
  Blocks(heap, 120).Shuffle(1);
  SetHandler([] { return false; });
  EXPECT_EQ(Blocks(heap, 3000, 150).count(), 150U);
  EXPECT_EQ(Blocks(heap, 700 * KiB, 1).count(), 1U);
  EXPECT_EQ(Blocks(heap, 96, 3000).count(), 3000U);
  EXPECT_EQ(calls, 0U);
}

// Any lock that was still held would deadlock one of these calls.
TEST_P(OutOfMemory, TheHandlerMayUseTheHeapFromAnyThread) {
  source.budget = 512 * KiB;
  Blocks hoard(heap, 64);
  SetHandler([&] {
    hoard.Free(10);
    RunThreads(1, [&](size_t) {
      hoard.Free(10);
      tier_heap_trim(heap);
    });
    return Stats(heap).in_use > 0;
  });
  EXPECT_EQ(Blocks(heap, 64, 100).count(), 100U);
  EXPECT_GT(calls, 0U);
}

TEST_P(OutOfMemory, AShortBatchBelongsToTheCaller) {
  source.budget = 256 * KiB;
  std::vector<void *> blocks(4000);
  size_t count = tier_heap_alloc_batch(heap, 128, blocks.data(), blocks.size());
  EXPECT_EQ(errno, ENOMEM);
  ASSERT_TRUE(count > 0 && count <= 2048) << count;
  for (size_t i = 0; i < count; i++) ASSERT_TRUE(source.Contains(blocks[i], 128));
  tier_heap_free_batch(heap, 128, blocks.data(), count);
  EXPECT_EQ(Stats(heap).in_use, 0U);
}

TEST_P(OutOfMemory, AbortComesAfterTheHandlerAndNamesTheHeap) {
  tier_policy policy = MakePolicy(GetParam(), &source);
  policy.abort_on_oom = true;
  policy.name = "doomed";
  Heap doomed(policy);
  source.budget = 0;
  auto give_up = [](void *, tier_heap *, size_t) { return fputs("handler\n", stderr) < 0; };
  tier_heap_set_oom_handler(doomed, {give_up, nullptr});
  EXPECT_EXIT(tier_heap_alloc(doomed, 24), testing::KilledBySignal(SIGABRT),
              "handler\ntieralloc: .*doomed");
}

}  // namespace
}  // namespace tier_test
