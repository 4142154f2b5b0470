// What a policy selects, and the policies that are refused. refused_policy_check.sh covers those
// that must not compile.
#include <gtest/gtest.h>

#include <cerrno>

#include "tests/api/declared_heaps.h"
#include "tests/support/heaps.h"
#include "tests/support/threads.h"

// Defined in C++, and with the fields that declared_heaps.h leaves out.
alignas(8) static char tiny_buffer[4096];
static const tier_source tiny_source = {
    [](void *, size_t size, size_t) -> void * { return size <= 4096 ? tiny_buffer : nullptr; },
    [](void *, void *, size_t) {},
    nullptr,
    nullptr,
    nullptr,
    false};
TIER_DECLARE(tiny, .source = &tiny_source, .classic = true, .single_client = true)
TIER_DEFINE(tiny)
TIER_DECLARE(strict, .abort_on_oom = true, .limit = 1 << 20, .name = "strict")
TIER_DEFINE(strict)

namespace tier_test {
namespace {

bool IsRefused(const tier_policy &policy) {
  errno = 0;
  return !tier_heap_create(&policy) && errno == EINVAL;
}

TEST(Policy, ClassicWithPassthroughIsRefused) {
  for (unsigned others : AllFlags(kClassic | kPassthrough)) {
    EXPECT_TRUE(IsRefused(MakePolicy(others | kClassic | kPassthrough))) << others;
  }
}

TEST(Policy, ASourceNeedsAcquireAndRelease) {
  tier_source source = tiny_source;
  tier_policy policy{};
  policy.source = &source;
  source.acquire = nullptr;
  EXPECT_TRUE(IsRefused(policy));
  source = tiny_source;
  source.release = nullptr;
  EXPECT_TRUE(IsRefused(policy));
}

TEST(Policy, NullMeansThreadSafeAndTuned) {
  tier_heap *heap = tier_heap_create(nullptr);
  ASSERT_TRUE(heap);
  EXPECT_EQ(tier_heap_real_size(heap, 1000), tier_real_size(1000));
  {
    Sleepers threads(3);
    threads.Run([&] { tier_heap_free(heap, tier_heap_alloc(heap, 8), 8); });
    EXPECT_EQ(Stats(heap).threads, 3U);
  }
  tier_heap_destroy(heap);
  tier_heap_destroy(nullptr);
}

TEST(Policy, TheSourceAndTheNameAreCopied) {
  CountingSource counter;
  tier_source source = *counter.get();
  std::string name(100, 'n');
  tier_policy policy{};
  policy.source = &source;
  policy.name = name.c_str();
  Heap heap(policy);
  source = {};
  name.assign(100, 'x');
  Blocks blocks(heap, 8, 1);
  EXPECT_TRUE(counter.Contains(blocks[0], 8));
  EXPECT_EQ(Stats(heap).name, std::string(63, 'n'));
}

TEST(Policy, PassthroughGoesToTheSourceForEachBlock) {
  CountingSource source;
  Heap heap(kPassthrough, &source);
  Blocks blocks(heap, 24, 10);
  EXPECT_EQ(source.requests().size(), 10U);
  blocks.Free();
  EXPECT_EQ(source.held(), 0U);
}

TEST(Policy, ASourceMayUseAnotherHeap) {
  Heap outer(kTuned);
  tier_source source{};
  source.context = static_cast<tier_heap *>(outer);
  source.acquire = [](void *heap, size_t size, size_t) {
    return tier_heap_alloc_aligned(static_cast<tier_heap *>(heap), size, 64 * KiB);
  };
  source.release = [](void *heap, void *p, size_t size) {
    tier_heap_free_aligned(static_cast<tier_heap *>(heap), p, size, 64 * KiB);
  };
  for (unsigned flags : AllFlags(kPassthrough)) {
    tier_policy policy = MakePolicy(flags);
    policy.source = &source;
    Heap inner(policy);
    RunThreads(1, [&](size_t) { Blocks(inner, 100, 1000).Abandon(); });
    EXPECT_GE(Stats(outer).in_use, 100000U) << FlagsName(flags);
  }
  EXPECT_EQ(Stats(outer).in_use, 0U);
}

TEST(Policy, EachDeclaredNameIsAHeapOfItsOwn) {
  void *p = plain_alloc(64);
  EXPECT_EQ(Stats(plain_heap()).in_use, 64U);
  EXPECT_EQ(Stats(tier_default_heap()).in_use, 0U);
  EXPECT_STREQ(Stats(solo_heap()).name, "solo");
  RunThreads(1, [&](size_t) { plain_free(p, 64); });
  EXPECT_EQ(Stats(plain_heap()).in_use, 0U);
}

TEST(Policy, ADeclaredHeapUsesItsSource) {
  void *p = tiny_alloc(16);
  EXPECT_EQ(p, tiny_buffer);
  tiny_free(p, 16);
}

TEST(Policy, ADeclaredHeapKeepsItsLimitAndAborts) {
  EXPECT_DEATH(strict_alloc(2 * MiB), "tieralloc: .*strict");
}

TEST(Version, TheLibraryAndTheHeaderAgree) {
  EXPECT_STREQ(tier_version(), TIER_VERSION);
  EXPECT_EQ(std::to_string(TIER_VERSION_MAJOR) + "." + std::to_string(TIER_VERSION_MINOR) + "." +
                std::to_string(TIER_VERSION_PATCH),
            TIER_VERSION);
}

}  // namespace
}  // namespace tier_test
