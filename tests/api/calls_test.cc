// Every call and its edges, on each kind of heap, from C, from C++ and with TIER_NO_INLINE.
#include <gtest/gtest.h>

#include <cerrno>
#include <set>

#include "tests/api/fronts.h"
#include "tests/support/heaps.h"
#include "tests/support/stamp.h"

namespace tier_test {
namespace {

constexpr size_t kSizes[] = {0, 1, 8, 9, 16, 24, 120, 128, 129, 1000, 4096, 32768, 32769, 300000};
constexpr size_t kImpossibleSizes[] = {SIZE_MAX,         SIZE_MAX - 7,     SIZE_MAX - 4095,
                                       SIZE_MAX - 70000, SIZE_MAX / 2 + 1, SIZE_MAX / 2,
                                       size_t{1} << 60};

struct Caller {
  std::string name;
  const front *calls;
  int run_time_flags;  // -1 for a heap that is declared
};

void PrintTo(const Caller &caller, std::ostream *out) { *out << caller.name; }

std::vector<Caller> AllCallers() {
  std::vector<Caller> all;
  for (const front *fronts : {c_fronts, cpp_fronts, no_inline_fronts}) {
    std::string prefix = fronts == c_fronts ? "c_" : fronts == cpp_fronts ? "cpp_" : "no_inline_";
    for (int i = 0; i < FRONT_COUNT; i++) {
      if (i != RUN_TIME_FRONT) all.push_back({prefix + fronts[i].name, &fronts[i], -1});
    }
    for (unsigned flags : AllFlags(fronts == c_fronts ? kTuned : kChecked | kPassthrough)) {
      all.push_back({prefix + FlagsName(flags), &fronts[RUN_TIME_FRONT], static_cast<int>(flags)});
    }
  }
  return all;
}

bool IsAligned(const void *p, size_t alignment) {
  return p && reinterpret_cast<uintptr_t>(p) % alignment == 0;
}

// Whether the call that gave `p` failed with `error`. It clears errno for the next.
bool FailedWith(const void *p, int error) { return std::exchange(errno, 0) == error && !p; }

class Calls : public testing::TestWithParam<Caller> {
 protected:
  void SetUp() override {
    int flags = GetParam().run_time_flags;
    if (flags >= 0) {
      tier_policy policy = MakePolicy(flags);
      current_heap = tier_heap_create(&policy);
      ASSERT_TRUE(current_heap);
      classic = policy.classic;
    }
    in_use_before_ = Stats(f.heap()).in_use;
    errno = 0;
  }

  void TearDown() override {
    EXPECT_EQ(Stats(f.heap()).in_use, in_use_before_) << "a free did not match its allocation";
    tier_heap_destroy(std::exchange(current_heap, nullptr));
  }

  const front &f = *GetParam().calls;
  bool classic = f.classic;

 private:
  size_t in_use_before_ = 0;
};

INSTANTIATE_TEST_SUITE_P(, Calls, testing::ValuesIn(AllCallers()),
                         testing::PrintToStringParamName());

TEST_P(Calls, BlocksAreAlignedAndTheirRealSizeIsUsable) {
  for (size_t n : kSizes) {
    size_t real = f.real_size(n);
    ASSERT_GE(real, n);
    void *blocks[5];
    for (size_t i = 0; i < 5; i++) {
      blocks[i] = f.alloc(n);
      ASSERT_TRUE(IsAligned(blocks[i], classic || (n + 7) / 8 % 2 ? 8 : 16)) << n;
      stamp(blocks[i], real, ~i);
    }
    for (size_t i = 0; i < 5; i++) {
      ASSERT_TRUE(has_stamp(blocks[i], real, ~i)) << n;
      f.free(blocks[i], i % 2 ? n : real);
    }
  }
}

TEST_P(Calls, ConstantAndVariableSizesAgree) {
  for (int round = 0; round < 2; round++) {  // cold, then from the cache
    void *blocks[CONSTANT_SIZE_COUNT];
    f.alloc_constants(blocks);
    for (size_t i = 0; i < CONSTANT_SIZE_COUNT; i++) {
      ASSERT_TRUE(blocks[i]);
      stamp(blocks[i], constant_sizes[i], ~i);
    }
    for (size_t i = 0; i < CONSTANT_SIZE_COUNT; i++) {
      ASSERT_TRUE(has_stamp(blocks[i], constant_sizes[i], ~i));
      tier_heap_free(f.heap(), blocks[i], constant_sizes[i]);
    }
  }
}

TEST_P(Calls, SizeZeroGivesUniqueBlocks) {
  std::set<void *> blocks;
  for (int i = 0; i < 20; i++) {
    blocks.insert({f.alloc(0), f.alloc_zeroed(0), f.alloc_array(0, 8), f.alloc_array(SIZE_MAX, 0),
                   f.realloc(nullptr, 0, 0), f.realloc(f.alloc(500), 500, 0)});
  }
  EXPECT_EQ(blocks.size(), 120U);
  EXPECT_EQ(blocks.count(nullptr), 0U);
  for (void *p : blocks) f.free(p, 0);
}

TEST_P(Calls, FreeingNullDoesNothing) {
  for (size_t n : kSizes) {
    f.free(f.alloc(n), n);  // a warm list has room, so the inline path sees the NULL
    f.free(nullptr, n);
    f.free_aligned(nullptr, n, 64);
    f.free_array(nullptr, n, 1);
    f.free_batch(n, nullptr, 0);
    f.delete_one(nullptr);
    void *p = f.alloc(n);
    EXPECT_TRUE(p) << n;
    f.free(p, n);
  }
}

TEST_P(Calls, FreeKeepsErrno) {
  for (size_t n : {size_t{24}, size_t{5000}, 2 * MiB}) {
    std::vector<void *> blocks(n < MiB ? 200 : 1);
    ASSERT_EQ(f.alloc_batch(n, blocks.data(), blocks.size()), blocks.size());
    errno = EXDEV;
    for (void *p : blocks) f.free(p, n);
    EXPECT_EQ(errno, EXDEV) << n;
  }
}

TEST_P(Calls, ImpossibleSizesGiveEnomem) {
  void *kept = f.alloc(40);
  stamp(kept, 40, 7);
  for (size_t n : kImpossibleSizes) {
    SCOPED_TRACE(n);
    f.free(f.alloc(8), 8);  // a size that wraps to a small one would find a block
    f.free(f.alloc(0), 0);
    void *batch[2];
    EXPECT_TRUE(FailedWith(f.alloc(n), ENOMEM));
    EXPECT_TRUE(FailedWith(f.alloc_zeroed(n), ENOMEM));
    EXPECT_TRUE(FailedWith(f.alloc_aligned(n, 16), ENOMEM));
    EXPECT_TRUE(FailedWith(f.alloc_aligned(n, MiB), ENOMEM));
    EXPECT_TRUE(FailedWith(f.realloc(nullptr, 0, n), ENOMEM));
    EXPECT_TRUE(FailedWith(f.realloc(kept, 40, n), ENOMEM));
    EXPECT_TRUE(FailedWith(f.alloc_batch(n, batch, 2) ? batch : nullptr, ENOMEM));
  }
  EXPECT_EQ(f.real_size(SIZE_MAX), 0U);
  EXPECT_TRUE(has_stamp(kept, 40, 7));
  f.free(kept, 40);
}

TEST_P(Calls, ProductsThatOverflowGiveEnomem) {
  EXPECT_TRUE(FailedWith(f.alloc_array(SIZE_MAX / 8 + 2, 8), ENOMEM));
  EXPECT_TRUE(FailedWith(f.alloc_array(size_t{1} << 32, size_t{1} << 32), ENOMEM));
  EXPECT_TRUE(FailedWith(f.new_array(SIZE_MAX / sizeof(wide) + 1), ENOMEM));
}

TEST_P(Calls, ZeroedBlocksAreZeroWhenReused) {
  for (size_t n : kSizes) {
    for (int round = 0; round < 3; round++) {
      void *p = f.alloc_zeroed(n);
      ASSERT_TRUE(p && has_stamp(p, n, 0)) << n;
      memset(p, 0xff, n);
      f.free(p, n);
    }
  }
}

TEST_P(Calls, AlignmentIsHonoured) {
  for (size_t alignment = 1; alignment <= 2 * MiB; alignment *= alignment < 8192 ? 2 : 16) {
    for (size_t n : {0, 1, 24, 136, 5000, 40000}) {
      if (alignment > MiB && n != 24) continue;  // a checked heap fills the whole gap
      void *a = f.alloc_aligned(n, alignment), *b = f.alloc_aligned(n, alignment);
      ASSERT_TRUE(IsAligned(a, alignment) && IsAligned(b, alignment) && a != b)
          << n << " at " << alignment;
      stamp(a, n, 1);
      stamp(b, n, 2);
      ASSERT_TRUE(has_stamp(a, n, 1)) << n << " at " << alignment;
      f.free_aligned(a, n, alignment);
      tier_heap_free_aligned(f.heap(), b, n, alignment);
    }
  }
}

TEST_P(Calls, BadAlignmentsAreRefused) {
  for (size_t alignment : {size_t{0}, size_t{3}, size_t{24}, size_t{4097}, SIZE_MAX}) {
    EXPECT_TRUE(FailedWith(f.alloc_aligned(48, alignment), EINVAL)) << alignment;
  }
  EXPECT_TRUE(FailedWith(f.alloc_aligned(48, SIZE_MAX / 4 + 1), ENOMEM));
#ifndef __SANITIZE_ADDRESS__  // its own posix_memalign overflows on this
  EXPECT_TRUE(FailedWith(f.alloc_aligned(48, SIZE_MAX / 2 + 1), ENOMEM));
#endif
}

TEST_P(Calls, TypedAndArrayForms) {
  wide *one = f.new_one(), *many = f.new_array(300), *none = f.new_array(0);
  void *array = f.alloc_array(7, 12);
  ASSERT_TRUE(IsAligned(one, 64) && IsAligned(many, 64) && IsAligned(none, 64) && array);
  stamp(one, sizeof *one, 1);
  stamp(many, 300 * sizeof *many, 2);
  stamp(array, 84, 3);
  EXPECT_TRUE(has_stamp(one, sizeof *one, 1) && has_stamp(many, 300 * sizeof *many, 2));
  f.delete_one(one);
  f.delete_array(many, 300);
  f.delete_array(none, 0);
  f.free_array(array, 7, 12);
}

TEST_P(Calls, BatchesMixWithSingleCalls) {
  EXPECT_EQ(f.alloc_batch(8, nullptr, 0), 0U);
  for (size_t n : {0, 24, 700, 40000}) {
    std::vector<void *> blocks(n < 1000 ? 300 : 4);
    ASSERT_EQ(f.alloc_batch(n, blocks.data(), blocks.size()), blocks.size());
    f.free(blocks.back(), n);
    blocks.back() = f.alloc(n);
    for (size_t i = 0; i < blocks.size(); i++) stamp(blocks[i], n, i);
    for (size_t i = 0; i < blocks.size(); i++) ASSERT_TRUE(has_stamp(blocks[i], n, i)) << n;
    f.free_batch(n, blocks.data(), blocks.size());
  }
}

TEST_P(Calls, ReallocKeepsContentsBetweenAnyTwoSizes) {
  for (size_t from : kSizes) {
    for (size_t to : {0, 8, 16, 128, 129, 32768, 70000}) {
      void *p = f.realloc(nullptr, 0, from);
      stamp(p, from, ~from);
      p = f.realloc(p, from, to);
      ASSERT_TRUE(IsAligned(p, classic || (to + 7) / 8 % 2 ? 8 : 16)) << from << " to " << to;
      ASSERT_TRUE(has_stamp(p, std::min(from, to), ~from)) << from << " to " << to;
      f.free(p, to);
    }
  }
}

TEST_P(Calls, FlushAndTrimSpareLiveBlocksAndLeaveNothingElse) {
  void *kept = f.alloc(72);
  stamp(kept, 72, 9);
  f.free(f.alloc(72), 72);
  f.flush();
  f.trim();
  EXPECT_TRUE(has_stamp(kept, 72, 9));
  f.free(kept, 72);
  f.trim();
  EXPECT_EQ(Stats(f.heap()).held, 0U);
  EXPECT_EQ(f.trim(), 0U);
}

}  // namespace
}  // namespace tier_test
