// Policies, heaps and groups of blocks, for tests to build on.
#ifndef TESTS_SUPPORT_HEAPS_H
#define TESTS_SUPPORT_HEAPS_H

#include <tieralloc/tieralloc.h>

#include <string>
#include <vector>

#include "tests/support/counting_source.h"
#include "tests/support/self.h"

// For a test that counts bytes or waits for them to go. A checked heap pads its blocks, and holds
// freed ones back until a trim.
#define SKIP_IF_ALL_HEAPS_ARE_CHECKED() \
  if (tier_setting("checked")) GTEST_SKIP() << "TIERALLOC_CHECKED changes the counts"

namespace tier_test {

// A policy's flags as bits, so that a test can take them as its parameter.
enum Flag : unsigned {
  kTuned = 0,
  kSingle = 1,
  kClassic = 2,
  kPassthrough = 4,
  kChecked = 8,
  kHardened = 16
};

// Every valid combination that behaves in a way of its own, and has none of the flags in `without`.
std::vector<unsigned> AllFlags(unsigned without = 0);
std::string FlagsName(unsigned flags);
tier_policy MakePolicy(unsigned flags, const CountingSource *source = nullptr, size_t limit = 0);

// For INSTANTIATE_TEST_SUITE_P.
inline constexpr auto kNameByFlags = [](const auto &info) { return FlagsName(info.param); };

// Owns a run-time heap.
class Heap {
 public:
  explicit Heap(const tier_policy &policy);
  explicit Heap(unsigned flags, const CountingSource *source = nullptr, size_t limit = 0)
      : Heap(MakePolicy(flags, source, limit)) {}
  Heap(const Heap &) = delete;
  ~Heap() { tier_heap_destroy(heap_); }
  operator tier_heap *() const { return heap_; }

 private:
  tier_heap *heap_;
};

tier_stats Stats(tier_heap *heap);

// The bytes that a heap keeps backed by memory.
size_t Backed(tier_heap *heap);

// Stamped blocks of one size. Each is checked as it is freed, by the destructor at the latest.
class Blocks {
 public:
  // Takes `count` blocks, or as many as the heap will give.
  Blocks(tier_heap *heap, size_t size, size_t count = SIZE_MAX);
  Blocks(const Blocks &) = delete;
  ~Blocks() { Free(); }

  size_t count() const { return blocks_.size(); }
  size_t bytes() const { return count() * size_; }
  void *operator[](size_t i) const { return blocks_[i]; }

  void Shuffle(uint64_t seed);
  void Free(size_t count = SIZE_MAX);  // from the end
  void Abandon() { blocks_.clear(); }  // leaves them live

 private:
  tier_heap *heap_;
  size_t size_;
  std::vector<void *> blocks_;
};

// Allocates and frees about `bytes` in each of many classes, which fills the caller's cache.
void Burst(tier_heap *heap, size_t bytes);

// Changes a setting until the end of the scope.
class ScopedSetting {
 public:
  ScopedSetting(const char *name, const char *value);
  ScopedSetting(const ScopedSetting &) = delete;
  ~ScopedSetting();

 private:
  const char *name_;
  int64_t previous_;
};

}  // namespace tier_test

#endif
