// Makes one measurement of one allocator, and prints it as NAME=VALUE lines.
#include <exception>
#include <map>
#include <string>

#include "benchmarks/worker/apis.h"
#include "benchmarks/worker/kernels.h"

namespace bench {
namespace {

void run(const Options &options) {
  const std::map<std::string, void (*)(const Options &)> kernels = {
      {"probe", probe},
      {"churn", churn},
      {"churn-zeroed", churn_zeroed},
      {"churn-aligned", churn_aligned},
      {"replace", replace},
      {"grow", grow},
      {"no-alloc", no_alloc},
      {"trees", trees},
      {"aged", aged},
      {"tiny", tiny},
      {"drop-forward", drop_forward},
      {"drop-reverse", drop_reverse},
      {"drop-tree", drop_tree},
      {"drop-random", drop_random},
      {"pairs", pairs},
      {"fan-in", fan_in},
      {"fan-out", fan_out},
      {"successors", successors},
      {"orphans", orphans},
      {"false-sharing", false_sharing},
      {"map", ordered_map},
      {"unordered_map", hash_map},
      {"list", linked_list},
      {"lua", lua},
      {"lua-stock", lua_stock},
      {"latency", latency},
      {"first-alloc", first_alloc},
      {"trim", memory_trim},
      {"decay-busy", memory_decay_busy},
      {"decay-idle", memory_decay_idle},
      {"shift", memory_shift},
      {"consumer", memory_consumer},
      {"thread-churn", memory_short_threads},
      {"sleepers", memory_sleepers},
      {"overhead", memory_overhead},
      {"address-limit", memory_address_limit},
      {"trim-by-heap", trim_by_heap},
      {"trim-by-threads", trim_by_threads},
      {"exit-by-threads", exit_by_threads},
      {"exit-by-heaps", exit_by_heaps},
      {"destroy-by-heap", destroy_by_heap},
      {"destroy-by-heaps", destroy_by_heaps},
  };
  auto kernel = kernels.find(options.kernel);
  if (kernel == kernels.end()) fail("unknown kernel " + options.kernel);
  if (options.api == Single::kName && options.threads > 1) fail("--api single takes one thread");
  if (options.api == SizedMalloc::kName && find_sized_free().empty()) {
    fail(malloc_library() + " has no sized free");
  }
  emit("malloc_library", malloc_library());
  kernel->second(options);
  emit("peak_rss", peak_rss() / kMiB);
}

}  // namespace
}  // namespace bench

int main(int argc, char **argv) {
  try {
    bench::run(bench::parse_options(argc, argv));
  } catch (const std::exception &error) {
    bench::fail(error.what());
  }
}
