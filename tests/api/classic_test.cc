// The classic geometry: every block lands where the SGI allocator would put it.
#include <gtest/gtest.h>

#include "tests/api/classic_trace.h"
#include "tests/support/heaps.h"
#include "tests/support/program.h"

namespace tier_test {
namespace {

class Classic : public testing::TestWithParam<unsigned> {
 protected:
  CountingSource source;
  Heap heap{GetParam(), &source};
};

INSTANTIATE_TEST_SUITE_P(, Classic, testing::Values(kClassic, kClassic | kSingle), kNameByFlags);

// Measured on libstdc++ 12, with a source that refuses to go past 10,000 bytes.
TEST_P(Classic, WorkedExample) {
  constexpr struct {
    size_t request, asks_for, chunk, offset;
  } kSteps[] = {{32, 1280, 0, 0},   {64, 0, 0, 640},   {96, 3920, 1, 0}, {88, 0, 1, 1920},
                {88, 0, 1, 2008},   {88, 0, 1, 2096},  {88, 0, 1, 2184}, {8, 0, 1, 3680},
                {104, 4488, 2, 0},  {112, 0, 2, 2080}, {48, 0, 2, 4320}, {72, 3488, 1, 3840},
                {72, 3488, 1, 2272}};
  source.budget = 10000;
  const auto &requests = source.requests();
  for (const auto &step : kSteps) {
    SCOPED_TRACE(&step - kSteps);
    size_t before = requests.size();
    void *p = tier_heap_alloc(heap, step.request);
    ASSERT_EQ(requests.size() - before, step.asks_for ? 1U : 0U);
    if (step.asks_for) {
      ASSERT_EQ(requests.back().size, step.asks_for);
      ASSERT_EQ(requests.back().alignment, 8U);
    }
    ASSERT_EQ(p, static_cast<void *>(requests[step.chunk].result + step.offset));
  }

  // The original fails here, with 312 bytes still to be had. This heap asks for less.
  size_t before = requests.size();
  void *p = tier_heap_alloc(heap, 120);
  EXPECT_EQ(requests.at(before).size, 5408U);
  EXPECT_TRUE(p && source.Contains(p, 120));
}

TEST_P(Classic, ARefillIsTwentyBlocksInAddressOrderAndListsAreLifo) {
  Blocks blocks(heap, 17, 20);
  for (size_t i = 0; i < 20; i++) EXPECT_EQ(blocks[i], source.requests()[0].result + 24 * i);
  void *last_freed = blocks[18];
  blocks.Free(2);
  EXPECT_EQ(Blocks(heap, 24, 1)[0], last_freed);
}

TEST_P(Classic, LevelOneServesRequestsOver128Bytes) {
  Blocks blocks(heap, 136, 1);
  ASSERT_EQ(source.requests().size(), 1U);
  EXPECT_EQ(source.requests()[0].size, 136U);
  EXPECT_EQ(source.requests()[0].result, blocks[0]);
  blocks.Free();
  EXPECT_EQ(source.held(), 0U);
}

TEST_P(Classic, WhollyFreeChunksServeALargerClass) {
  source.budget = 50000;
  EXPECT_GT(Blocks(heap, 8).bytes(), 49900U);
  EXPECT_GT(Blocks(heap, 128).bytes(), 45000U);
}

// The second free makes up for the live block in the chunk's count of free bytes.
TEST_P(Classic, TrimStopsOnADoubleFreeBeforeItReleasesALiveBlock) {
  std::vector<void *> blocks(40);
  for (void *&p : blocks) p = tier_heap_alloc(heap, 32);
  for (size_t i = 1; i < blocks.size(); i++) tier_heap_free(heap, blocks[i], 32);
  tier_heap_trim(heap);
  ASSERT_EQ(source.held(), 1280U);
  EXPECT_DEATH((tier_heap_free(heap, blocks[5], 32), tier_heap_trim(heap)), "double free");
}

struct ClassicSubject {
  void *Allocate(size_t n) { return tier_heap_alloc(heap, n); }
  void Free(void *p, size_t n) { tier_heap_free(heap, p, n); }

  std::string Locate(const char *p) {
    size_t chunk = 0;
    for (const auto &[size, alignment, start] : source.requests()) {
      if (!start) continue;
      if (p >= start && p < start + size) return ClassicPlace(chunk, size, p - start);
      chunk++;
    }
    return "outside every chunk\n";
  }

  CountingSource source;
  Heap heap{kClassic | kSingle, &source};
};

// With a small budget the source refuses, and the comparison runs until libstdc++ gives up.
TEST(ClassicTrace, MatchesPoolAllocBlockByBlock) {
  uint64_t seed = 0;
  for (size_t budget : {30000, 45000, 60000, 90000, 120000, 1 << 30, 1 << 30, 1 << 30}) {
    SCOPED_TRACE(++seed);
    Outcome original =
        Shell("tests/api/pool_alloc_trace " + std::to_string(seed) + " " + std::to_string(budget));
    ASSERT_EQ(original.status, 0) << original.err;
    ClassicSubject subject;
    subject.source.budget = budget;
    auto expected = Lines(original.out), actual = Lines(RunClassicTrace(subject, seed));
    ASSERT_GT(expected.size(), 100U);
    ASSERT_GE(actual.size(), expected.size());
    for (size_t i = 0; i < expected.size(); i++) ASSERT_EQ(actual[i], expected[i]) << "block " << i;
  }
}

}  // namespace
}  // namespace tier_test
