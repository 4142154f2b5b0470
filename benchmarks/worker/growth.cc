// The time of trim, thread exit and destroy. The driver runs each at two scales and divides.
#include <ctime>
#include <optional>
#include <vector>

#include "benchmarks/worker/apis.h"
#include "benchmarks/worker/crew.h"
#include "benchmarks/worker/heap_load.h"
#include "benchmarks/worker/workloads.h"

namespace bench {
namespace {

constexpr size_t kBaseBytes = 32 * kMiB;
constexpr size_t kBaseThreads = 50;
constexpr size_t kBaseHeaps = 200;
constexpr size_t kBlockSize = 128;
constexpr size_t kBurstBytes = 64 * kKiB;

// Of all threads. Unlike the wall clock, it leaves out waits for a CPU, which can swamp a chore.
double cpu_seconds() {
  timespec time{};
  clock_gettime(CLOCK_PROCESS_CPUTIME_ID, &time);
  return static_cast<double>(time.tv_sec) + static_cast<double>(time.tv_nsec) / 1e9;
}

template <class Chore>
void emit_time_of(Chore chore) {
  double start = cpu_seconds();
  chore();
  emit("seconds", cpu_seconds() - start);
}

std::vector<tier_heap *> create_heaps(size_t count) {
  std::vector<tier_heap *> heaps(count);
  for (tier_heap *&heap : heaps)
    heap = static_cast<tier_heap *>(require(tier_heap_create(nullptr)));
  return heaps;
}

void use_each(const std::vector<tier_heap *> &heaps) {
  for (tier_heap *heap : heaps) {
    tier_heap_free(heap, stamp(tier_heap_alloc(heap, kBlockSize), kBlockSize).p, kBlockSize);
  }
}

void destroy_each(const std::vector<tier_heap *> &heaps) {
  for (tier_heap *heap : heaps) tier_heap_destroy(heap);
}

}  // namespace

void run_trim_by_heap(const Options &options) {
  Calls calls = calls_for(options);
  size_t bytes = scaled(options, kBaseBytes);
  LiveSet live(calls, bytes / kBlockSize + 1);
  live.fill(bytes, kBlockSize, kBlockSize);
  live.free_in_random_order();
  emit_time_of(calls.trim);
}

void run_trim_by_threads(const Options &options) {
  Calls calls = calls_for(options);
  Sleepers sleepers(scaled(options, kBaseThreads), [&](size_t i) { burst(calls, kBurstBytes, i); });
  emit_time_of(calls.trim);
}

void run_exit_by_threads(const Options &options) {
  Calls calls = calls_for(options);
  std::optional<Sleepers> sleepers;
  sleepers.emplace(scaled(options, kBaseThreads), [&](size_t i) { burst(calls, kBurstBytes, i); });
  emit_time_of([&] { sleepers.reset(); });
}

void run_exit_by_heaps(const Options &options) {
  std::vector<tier_heap *> heaps = create_heaps(scaled(options, kBaseHeaps));
  std::optional<Sleepers> sleeper;
  sleeper.emplace(1, [&](size_t) { use_each(heaps); });
  emit_time_of([&] { sleeper.reset(); });
  destroy_each(heaps);
}

void run_destroy_by_heap(const Options &options) {
  std::vector<tier_heap *> heaps = create_heaps(1);
  const size_t bytes = scaled(options, kBaseBytes);
  for (size_t total = 0; total < bytes; total += kBlockSize) {
    stamp(tier_heap_alloc(heaps[0], kBlockSize), kBlockSize);
  }
  emit_time_of([&] { destroy_each(heaps); });
}

void run_destroy_by_heaps(const Options &options) {
  std::vector<tier_heap *> heaps = create_heaps(scaled(options, kBaseHeaps));
  use_each(heaps);
  emit_time_of([&] { destroy_each(heaps); });
}

}  // namespace bench
