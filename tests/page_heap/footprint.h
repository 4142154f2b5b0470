// A fresh heap, and what it adds to the process's RSS.
#ifndef TESTS_PAGE_HEAP_FOOTPRINT_H
#define TESTS_PAGE_HEAP_FOOTPRINT_H

#include <cstring>

#include "tests/support/heaps.h"
#include "tests/support/require.h"

namespace tier_test {

constexpr double InMiB(size_t bytes) { return static_cast<double>(bytes) / MiB; }

// Blocks may be left live: they go with the heap.
class MeasuredHeap : public Heap {
 public:
  MeasuredHeap() : Heap(kTuned) {
    tier_trim();  // or malloc's heap might shrink meanwhile, and hide this one's growth
    Mark();
  }

  void Mark() { mark_ = self_rss(); }
  double MiBSinceMark() const { return static_cast<double>(self_rss() - mark_) / MiB; }

  char *Untouched(size_t size) const {
    void *p = tier_heap_alloc(*this, size);
    REQUIRE(p);
    return static_cast<char *>(p);
  }

  void *Filled(size_t size) const { return memset(Untouched(size), 1, size); }

  void Fill(size_t size, size_t bytes) const {
    for (size_t i = 0; i < bytes / size; i++) Filled(size);
  }

 private:
  long mark_ = 0;
};

}  // namespace tier_test

#endif
