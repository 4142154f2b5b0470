#include "benchmarks/worker/heap_load.h"

#include <new>

#include "benchmarks/worker/apis.h"

namespace bench {
namespace {

// Every allocator has classes at small multiples of this, so rounding favours none.
constexpr size_t kGrain = 16;

}  // namespace

Calls calls_for(const Options &options) {
  Calls calls{};
  with_api<Tier, Malloc>(options, [&](auto api) {
    using A = decltype(api);
    calls = {A::alloc, A::alloc_zeroed, A::alloc_aligned, A::free, A::trim};
  });
  return calls;
}

void burst(const Calls &calls, size_t bytes, size_t seed) {
  constexpr size_t kLargest = 1024;
  Random random(seed);
  Block last;  // each block holds the one before it
  for (size_t total = 0; total < bytes; total += last.size) {
    size_t size = kGrain * (1 + random.below(kLargest / kGrain));
    last = {new (require(calls.alloc(size))) Block(last), size};
  }
  while (last.p != nullptr) {
    Block block = std::exchange(last, *static_cast<Block *>(last.p));
    calls.free(block.p, block.size);
  }
}

void LiveSet::fill(size_t bytes, size_t least, size_t most) {
  for (size_t total = 0; total < bytes;) {
    if (count_ == blocks_.size()) fail("the live set is full");
    size_t size = least + kGrain * random_.below((most - least) / kGrain + 1);
    blocks_[count_++] = stamp(calls_.alloc(size), size);
    total += size;
  }
}

void LiveSet::free_in_random_order() {
  random_.shuffle(blocks_.begin(), count_);
  while (count_ > 0) {
    Block block = blocks_[--count_];
    check_stamp(block);
    calls_.free(block.p, block.size);
  }
}

}  // namespace bench
