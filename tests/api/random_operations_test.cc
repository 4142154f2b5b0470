// Seeded random operations against the model, for every policy.
#include "tests/support/model.h"

#include <gtest/gtest.h>

#include "tests/support/heaps.h"

namespace tier_test {
namespace {

#ifdef TIER_THREAD_SANITIZER_  // slow there, and one thread gives it little to find
constexpr size_t kOperations = 600;
#else
constexpr size_t kOperations = 3000;
#endif

constexpr size_t kScarce = kOperations * 160;  // bytes: some allocations fail, and most do not

class RandomOperations : public testing::TestWithParam<unsigned> {
 protected:
  // Returns how many allocations failed.
  size_t Exercise(const tier_policy &policy, uint64_t seed, bool may_fail) {
    Heap heap(policy);
    Model model(heap, policy, may_fail);
    model.Run(seed * 100 + GetParam(), kOperations);
    model.FreeAll();
    tier_heap_trim(heap);
    EXPECT_EQ(Stats(heap).in_use, 0U);
    EXPECT_EQ(Stats(heap).held, 0U);
    return model.failures();
  }
};

INSTANTIATE_TEST_SUITE_P(, RandomOperations, testing::ValuesIn(AllFlags()), kNameByFlags);

TEST_P(RandomOperations, OnTheDefaultSource) { Exercise(MakePolicy(GetParam()), 1, false); }

TEST_P(RandomOperations, OnCustomSources) {
  for (unsigned features : {0U, CountingSource::kPurge + 0U, CountingSource::kAll + 0U}) {
    CountingSource source(features);
    Exercise(MakePolicy(GetParam(), &source), 2 + features, false);
    EXPECT_GT(source.peak(), 0U);
  }
}

TEST_P(RandomOperations, OnASourceThatRunsOut) {
  CountingSource source(CountingSource::kResize);
  source.budget = kScarce;
  EXPECT_GT(Exercise(MakePolicy(GetParam(), &source), 10, true), 0U);
}

TEST_P(RandomOperations, UnderALimit) {
  CountingSource source(CountingSource::kAll);
  EXPECT_GT(Exercise(MakePolicy(GetParam(), &source, kScarce), 11, true), 0U);
  EXPECT_LE(source.peak(), kScarce);
}

}  // namespace
}  // namespace tier_test
