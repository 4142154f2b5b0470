#include "tests/support/model.h"

#include <algorithm>
#include <cerrno>

#include "tests/support/random.h"
#include "tests/support/require.h"
#include "tests/support/stamp.h"

namespace tier_test {
namespace {

constexpr size_t kMaxBatch = 64;
constexpr size_t kMaxLive = 2000;

// Takes a number below `bound` out of `choice`.
size_t Take(uint64_t &choice, size_t bound) {
  size_t taken = choice % bound;
  choice /= bound;
  return taken;
}

size_t TakeSize(uint64_t &choice) {
  size_t kind = Take(choice, 512);
  if (kind < 320) return Take(choice, 137);
  if (kind < 440) return Take(choice, 2048);
  if (kind < 480) return (size_t{8} << Take(choice, 14)) - 1 + Take(choice, 3);  // class edges
  if (kind < 504) return Take(choice, 40000);
  return Take(choice, kind < 511 ? 300000 : 3000000);
}

}  // namespace

Model::Model(tier_heap *heap, const tier_policy &policy, bool may_fail)
    : heap_(heap),
      classic_(policy.classic),
      may_fail_(may_fail),
      tags_(reinterpret_cast<uintptr_t>(this)) {}

void Model::Run(uint64_t seed, size_t operations) {
  while (operations-- > 0) Apply(random_next(&seed));
}

void Model::Apply(uint64_t choice) {
  size_t kind = Take(choice, 256);
  size_t size = TakeSize(choice);
  errno = 0;
  if (kind < 110 && live_.size() < kMaxLive) {
    if (kind < 76) {
      Add(tier_heap_alloc(heap_, size), size, 0);
    } else if (kind < 92) {
      AllocateZeroed(size);
    } else if (kind < 106) {
      size_t alignment = size_t{1} << Take(choice, 18);
      Add(tier_heap_alloc_aligned(heap_, size, alignment), size, alignment);
    } else {
      AllocateBatch(size % 1024, Take(choice, kMaxBatch + 1));
    }
  } else if (kind == 255) {
    tier_heap_trim(heap_);
  } else if (kind == 254) {
    tier_heap_flush(heap_);
  } else if (!live_.empty()) {
    size_t index = Take(choice, live_.size());
    if (kind < 210 || live_[index].alignment) {
      Free(index);
    } else if (kind < 216) {
      FreeBatch(index);
    } else {
      Reallocate(index, kind < 230 ? live_[index].size + size % 5000 : size);
    }
  }
}

void Model::NoteFailure() {
  REQUIRE(may_fail_ && errno == ENOMEM);
  failures_++;
}

bool Model::Add(void *block, size_t size, size_t alignment) {
  if (!block) {
    NoteFailure();
    return false;
  }
  char *p = static_cast<char *>(block);
  size_t promised = alignment ? alignment : classic_ || (size + 7) / 8 % 2 ? 8 : 16;
  REQUIRE(reinterpret_cast<uintptr_t>(p) % promised == 0);

  size_t usable = alignment ? size : tier_heap_real_size(heap_, size);
  REQUIRE(usable >= size);
  char *end = p + std::max<size_t>(usable, 1);
  auto next = extents_.lower_bound(p);
  REQUIRE(next == extents_.end() || end <= next->first);
  REQUIRE(next == extents_.begin() || std::prev(next)->second <= p);
  extents_.emplace_hint(next, p, end);

  uint64_t tag = random_next(&tags_);
  stamp(p, usable, tag);
  bool by_real_size = (extents_.size() & 3) == 0;  // either size may name the block
  live_.push_back({p, by_real_size ? usable : size, usable, alignment, tag});
  return true;
}

Model::Block Model::Remove(size_t index) {
  Block block = live_[index];
  REQUIRE(has_stamp(block.p, block.usable, block.tag));
  live_[index] = live_.back();
  live_.pop_back();
  extents_.erase(block.p);
  return block;
}

void Model::Free(size_t index) {
  Block block = Remove(index);
  errno = EXDEV;
  if (block.alignment) {
    tier_heap_free_aligned(heap_, block.p, block.size, block.alignment);
  } else {
    tier_heap_free(heap_, block.p, block.size);
  }
  REQUIRE(errno == EXDEV);
}

void Model::AllocateZeroed(size_t size) {
  void *p = tier_heap_alloc_zeroed(heap_, size);
  REQUIRE(!p || has_stamp(p, size, 0));
  Add(p, size, 0);
}

void Model::AllocateBatch(size_t size, size_t count) {
  void *blocks[kMaxBatch];
  size_t got = tier_heap_alloc_batch(heap_, size, blocks, count);
  REQUIRE(got <= count);
  if (got < count) NoteFailure();
  for (size_t i = 0; i < got; i++) REQUIRE(Add(blocks[i], size, 0));
}

void Model::FreeBatch(size_t index) {
  size_t size = live_[index].size;
  void *blocks[kMaxBatch];
  size_t count = 0;
  for (size_t i = live_.size(); i-- > 0 && count < kMaxBatch;) {
    if (live_[i].size == size && !live_[i].alignment) blocks[count++] = Remove(i).p;
  }
  errno = EXDEV;
  tier_heap_free_batch(heap_, size, blocks, count);
  REQUIRE(errno == EXDEV);
}

void Model::Reallocate(size_t index, size_t size) {
  Block old = Remove(index);
  void *p = tier_heap_realloc(heap_, old.p, old.size, size);
  if (p) {
    REQUIRE(has_stamp(p, std::min(old.size, size), old.tag));
    Add(p, size, 0);
    return;
  }
  NoteFailure();
  REQUIRE(has_stamp(old.p, old.usable, old.tag));
  extents_[old.p] = old.p + std::max<size_t>(old.usable, 1);
  live_.push_back(old);
}

void Model::FreeAll() {
  while (!live_.empty()) Free(live_.size() - 1);
}

void Model::FreeAligned() {
  for (size_t i = live_.size(); i-- > 0;) {
    if (live_[i].alignment) Free(i);
  }
}

size_t Model::live_bytes() const {
  size_t bytes = 0;
  for (const Block &block : live_) bytes += block.usable;
  return bytes;
}

}  // namespace tier_test
