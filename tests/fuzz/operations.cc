// A libFuzzer target. The first bytes choose a heap and its settings, and the rest are operations
// for the model, on this thread or on another that sleeps on its cache in between.
#include <fuzzer/FuzzedDataProvider.h>

#include "tests/support/heaps.h"
#include "tests/support/model.h"
#include "tests/support/require.h"
#include "tests/support/threads.h"

namespace tier_test {
namespace {

void RunOperations(FuzzedDataProvider &input, Model &model) {
  static Sleepers other(1);  // it outlives every heap
  while (input.remaining_bytes() > 0) {
    unsigned how = input.ConsumeIntegral<uint8_t>();
    auto choice = input.ConsumeIntegral<uint64_t>();
    auto step = [&] {
      if (how & 1) return model.Run(choice, 1 + how / 16);
      for (unsigned i = 0; i <= how / 16; i++) model.Apply(choice);
    };
    if ((how & 14) == 14) {
      other.Run(step);
    } else {
      step();
    }
  }
}

void RunHeap(FuzzedDataProvider &input) {
  static const std::vector<unsigned> all_flags = AllFlags();
  unsigned flags = all_flags[input.ConsumeIntegralInRange<size_t>(0, all_flags.size() - 1)];
  bool own_source = input.ConsumeBool();
  CountingSource source(input.ConsumeIntegralInRange<unsigned>(0, CountingSource::kAll));
  size_t limit = input.PickValueInArray<size_t>({0, 0, 0, 5000, 100 * KiB, MiB + 1, 8 * MiB});
  source.budget = input.PickValueInArray<size_t>({32 * MiB, 32 * MiB, 300 * KiB});
  source.failing_call = input.ConsumeIntegralInRange<size_t>(0, 15);
  REQUIRE(tier_configure("cache_cap", input.PickValueInArray({"16M", "4M", "64K", "2K", "0"})));
  REQUIRE(tier_configure("decay", input.PickValueInArray({"off", "off", "off", "0ms"})));

  tier_policy policy = MakePolicy(flags, own_source ? &source : nullptr, limit);
  Heap heap(policy);
  Model model(heap, policy, own_source || limit);
  RunOperations(input, model);

  tier_stats stats = Stats(heap);
  REQUIRE(stats.in_use >= model.live_bytes());
  REQUIRE(stats.held == stats.in_use + stats.cached + stats.depot + stats.pool);
  REQUIRE(!own_source || stats.held == source.held());
  REQUIRE(!limit || (stats.peak_held <= limit && source.peak() <= limit));
  model.FreeAll();
  tier_heap_trim(heap);
  stats = Stats(heap);
  REQUIRE(stats.in_use == 0);
  REQUIRE(stats.held == 0 || stats.cached > 0);  // without membarrier, a sleeper keeps its cache
}

}  // namespace
}  // namespace tier_test

extern "C" int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
  // With the hooks on, every heap would be checked.
  REQUIRE(tier_configure("sanitizer_hooks", "off"));
  FuzzedDataProvider input(data, size);
  tier_test::RunHeap(input);
  return 0;
}
