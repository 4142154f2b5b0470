#include "tests/support/heaps.h"

#include "tests/support/random.h"
#include "tests/support/require.h"
#include "tests/support/stamp.h"

namespace tier_test {

std::vector<unsigned> AllFlags(unsigned without) {
  std::vector<unsigned> all;
  for (unsigned flags = 0; flags < 2 * kChecked; flags++) {
    if (!(flags & without) && !(flags & kClassic && flags & kPassthrough)) all.push_back(flags);
  }
  for (unsigned flags : {kTuned, kSingle}) {
    if (!((flags | kHardened) & without)) all.push_back(flags | kHardened);
  }
  return all;
}

std::string FlagsName(unsigned flags) {
  std::string name = flags & kClassic ? "Classic" : flags & kPassthrough ? "Passthrough" : "Tuned";
  if (flags & kSingle) name += "Single";
  if (flags & kChecked) name += "Checked";
  if (flags & kHardened) name += "Hardened";
  return name;
}

tier_policy MakePolicy(unsigned flags, const CountingSource *source, size_t limit) {
  tier_policy policy{};
  policy.single_client = flags & kSingle;
  policy.classic = flags & kClassic;
  policy.passthrough = flags & kPassthrough;
  policy.checked = flags & kChecked;
  policy.hardened = flags & kHardened;
  policy.source = source ? source->get() : nullptr;
  policy.limit = limit;
  return policy;
}

Heap::Heap(const tier_policy &policy) : heap_(tier_heap_create(&policy)) { REQUIRE(heap_); }

tier_stats Stats(tier_heap *heap) {
  tier_stats stats;
  tier_heap_stats(heap, &stats);
  return stats;
}

size_t Backed(tier_heap *heap) {
  tier_stats stats = Stats(heap);
  return stats.held > stats.unbacked ? stats.held - stats.unbacked : 0;
}

static uint64_t TagOf(void *p) { return ~reinterpret_cast<uintptr_t>(p); }

Blocks::Blocks(tier_heap *heap, size_t size, size_t count) : heap_(heap), size_(size) {
  while (blocks_.size() < count) {
    void *p = tier_heap_alloc(heap, size);
    if (!p) break;
    stamp(p, size, TagOf(p));
    blocks_.push_back(p);
  }
}

void Blocks::Shuffle(uint64_t seed) { random_shuffle_blocks(&seed, blocks_.data(), count()); }

void Blocks::Free(size_t count) {
  for (; count > 0 && !blocks_.empty(); count--) {
    void *p = blocks_.back();
    blocks_.pop_back();
    REQUIRE(has_stamp(p, size_, TagOf(p)));
    tier_heap_free(heap_, p, size_);
  }
}

void Burst(tier_heap *heap, size_t bytes) {
  for (size_t size = 64; size <= 8 * KiB; size += size / 4) {
    REQUIRE(Blocks(heap, size, bytes / size).count() == bytes / size);
  }
}

ScopedSetting::ScopedSetting(const char *name, const char *value)
    : name_(name), previous_(tier_setting(name)) {
  REQUIRE(tier_configure(name, value));
}

ScopedSetting::~ScopedSetting() {
  std::string value = std::to_string(previous_);
  if (std::string(name_) == "decay") value = previous_ == INT64_MAX ? "off" : value + "ms";
  REQUIRE(tier_configure(name_, value.c_str()));
}

}  // namespace tier_test
