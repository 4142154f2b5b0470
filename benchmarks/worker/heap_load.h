// What the workloads on memory share. Speed is not measured here, so the allocator is
// reached through pointers and not through templates.
#ifndef BENCHMARKS_WORKER_HEAP_LOAD_H
#define BENCHMARKS_WORKER_HEAP_LOAD_H

#include <cstddef>

#include "benchmarks/worker/blocks.h"
#include "benchmarks/worker/table.h"

namespace bench {

struct Calls {
  void *(*alloc)(size_t n);
  void *(*alloc_zeroed)(size_t n);
  void *(*alloc_aligned)(size_t n, size_t to);
  void (*free)(void *p, size_t n);
  void (*trim)();
};

Calls calls_for(const Options &options);

// Allocates and writes about `bytes` of mixed small blocks, then frees them.
void burst(const Calls &calls, size_t bytes, size_t seed);

// Many live blocks, listed in a Table.
class LiveSet {
 public:
  LiveSet(const Calls &calls, size_t most_blocks) : calls_(calls), blocks_(most_blocks) {}

  // Adds blocks of multiples of 16 from `least` to `most`, until it has added `bytes`.
  void fill(size_t bytes, size_t least, size_t most);
  void free_in_random_order();

 private:
  Calls calls_;
  Table<Block> blocks_;
  size_t count_ = 0;
  Random random_{1};
};

}  // namespace bench

#endif
