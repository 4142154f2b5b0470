// Usage: core PAGE_SIZE ROUNDS
// The core tests, without GoogleTest, which is not installed for other architectures. It is linked
// with the malloc layer, so the C++ library's own allocations test that too.
#include <unistd.h>

#include "tests/support/heaps.h"
#include "tests/support/model.h"
#include "tests/support/require.h"
#include "tests/support/threads.h"

namespace tier_test {
namespace {

void CheckModel(unsigned flags, const CountingSource *source, uint64_t seed) {
  tier_policy policy = MakePolicy(flags, source);
  Heap heap(policy);
  Model(heap, policy).Run(seed, 1500);
  tier_heap_trim(heap);
  REQUIRE(Stats(heap).held == 0);
}

void CheckTrading(unsigned flags, uint64_t seed) {
  Heap heap(flags);
  {
    Market market(heap);
    Repeater trimmer([&] {
      tier_heap_trim(heap);
      usleep(1000);
    });
    RunThreads(4, [&](size_t i) {
      market.Trade(4 * seed + i, 5000);
      SpinOnCache(heap, 2000);
    });
  }
  REQUIRE(Stats(heap).in_use == 0);
}

// Live blocks lie all over the OS pages that trim would like to purge.
void CheckTrimSparesNeighbours(uint64_t seed) {
  Heap heap(kTuned);
  for (size_t size : {size_t{3000}, 36 * KiB, 516 * KiB}) {
    Blocks blocks(heap, size, 4 * MiB / size);
    blocks.Shuffle(seed);
    blocks.Free(blocks.count() * 7 / 8);
    REQUIRE(tier_heap_trim(heap) > 0);
  }
}

// SGI's chunk_alloc: twice twenty blocks and a sixteenth of the heap, with the rest used up first.
void CheckClassicGeometry() {
  CountingSource source;
  Heap heap(kClassic | kSingle, &source);
  auto take = [&](size_t size) { return static_cast<char *>(tier_heap_alloc(heap, size)); };
  char *first = take(32);
  REQUIRE(take(32) == first + 32);
  REQUIRE(take(64) == first + 20 * 32);
  REQUIRE(take(96) != nullptr);
  REQUIRE(source.requests().size() == 2);
  REQUIRE(source.requests()[0].size == 1280 && source.requests()[1].size == 3920);
}

void CheckMallocIsOurs() {
  size_t before = Stats(tier_default_heap()).in_use;
  void *volatile p = malloc(100 * KiB);
  REQUIRE(Stats(tier_default_heap()).in_use >= before + 100 * KiB);
  free(p);
}

}  // namespace
}  // namespace tier_test

int main(int argc, char **argv) {
  using namespace tier_test;
  REQUIRE(argc == 3 && sysconf(_SC_PAGESIZE) == atol(argv[1]));
  CheckMallocIsOurs();
  CheckClassicGeometry();
  for (long round = 0; round < atol(argv[2]); round++) {
    for (unsigned flags : AllFlags()) CheckModel(flags, nullptr, 100 * round + flags);
    CountingSource source(CountingSource::kAll);
    CheckModel(kTuned, &source, round);
    for (unsigned flags : {kTuned, kClassic}) CheckTrading(flags, round);
    CheckTrimSparesNeighbours(round);
  }
}
