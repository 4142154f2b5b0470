// Free memory is used again, or goes back, before the heap touches more.
#include <gtest/gtest.h>

#include <algorithm>

#include "tests/page_heap/footprint.h"
#include "tests/page_heap/kernel.h"

namespace tier_test {
namespace {

TEST(BigBlocks, ASpikeGoesBackWithNoFurtherCall) {
  for (size_t size : {3 * MiB, 33 * MiB}) {
    MeasuredHeap heap;
    std::vector<void *> parts(270 * MiB / size);
    for (void *&part : parts) part = heap.Filled(size);
    for (void *part : parts) tier_heap_free(heap, part, size);
    EXPECT_LE(heap.MiBSinceMark(), 80) << size;
  }
}

TEST(BigBlocks, OneThatIsWantedAgainAndAgainStaysResident) {
  constexpr int kRoundsToLearn = 3, kRounds = 6;
  ScopedSetting decay("decay", "1h");
  for (size_t size : {2 * MiB, 33 * MiB, 100 * MiB}) {
    MeasuredHeap heap;
    size_t faulted = 0;
    for (int round = -kRoundsToLearn; round < kRounds; round++) {
      char *p = heap.Untouched(size);
      if (round >= 0) faulted += kernel_absent_bytes(p, size);
      for (size_t i = 0; i < size; i += 4 * KiB) p[i] = 1;
      tier_heap_free(heap, p, size);
    }
    EXPECT_LE(faulted, size) << size;
  }
}

// A data set is loaded again, a little larger each time, while small blocks come and stay.
TEST(Peak, OfReloadsIsNearWhatIsLive) {
  constexpr size_t kStays = 4 * MiB;
  MeasuredHeap heap;
  double peak = 0;
  size_t size = 56 * MiB, most_live = 0;
  for (size_t round = 1; round <= 6; round++, size += size / 8) {
    void *data = heap.Filled(size);
    heap.Fill(20 * KiB, kStays);
    peak = std::max(peak, heap.MiBSinceMark());
    most_live = size + round * kStays;
    tier_heap_free(heap, data, size);
  }
  EXPECT_LE(peak, 1.1 * InMiB(most_live));
}

// A few blocks outlive each phase and pin its spans, and the next phase uses another size.
TEST(Peak, WithSurvivorsIsNearOnePhase) {
  constexpr size_t kPhase = 96 * MiB, kSmallest = 256, kOneIn = 200;
  std::vector<void *> blocks(kPhase / kSmallest);
  MeasuredHeap heap;
  double peak = 0;
  for (size_t size = kSmallest; size <= 4 * kSmallest; size *= 2) {
    for (size_t i = 0; i < kPhase / size; i++) {
      blocks[i] = heap.Filled(size);
      if ((i + 1) * size % (16 * MiB) == 0) peak = std::max(peak, heap.MiBSinceMark());
    }
    for (size_t i = 0; i < kPhase / size; i++) {
      if (i % kOneIn) tier_heap_free(heap, blocks[i], size);
    }
  }
  EXPECT_LE(peak, 1.6 * InMiB(kPhase));  // half as much again as glibc's, with its headers
}

}  // namespace
}  // namespace tier_test
