// How much memory an allocator holds in the situations that long-running servers meet.
#include <sys/resource.h>

#include "benchmarks/worker/apis.h"
#include "benchmarks/worker/crew.h"
#include "benchmarks/worker/heap_load.h"
#include "benchmarks/worker/traffic.h"
#include "benchmarks/worker/watch.h"
#include "benchmarks/worker/workloads.h"

namespace bench {
namespace {

constexpr size_t kHeapBytes = 256 * kMiB;
constexpr size_t kLeast = 16;
constexpr size_t kMost = 256;
constexpr size_t kBelowMean = 120;  // the mean size is 136
constexpr double kPercent = 100;

// Emits the percentage of a freed heap that goes back unasked within the time allowed.
void decay(const Options &options, size_t bytes_each_tick) {
  constexpr double kTick = 0.1;
  constexpr double kAsGoodAsAll = 0.99;
  Calls calls = calls_for(options);
  const size_t bytes = scaled(options, kHeapBytes);
  LiveSet live(calls, bytes / kBelowMean);
  Watch watch;
  live.fill(bytes, kLeast, kMost);
  double full = watch.growth();
  live.free_in_random_order();
  double deadline = now() + options.seconds;
  double returned = 0;
  for (size_t tick = 0; returned < kAsGoodAsAll && now() < deadline; tick++) {
    burst(calls, bytes_each_tick, tick);
    sleep_for(kTick);
    returned = 1 - watch.growth() / full;
  }
  emit("figure", returned * kPercent);
}

// Allocates blocks of one size until that fails, frees them, and returns their total.
double exhaust(const Calls &calls, size_t size) {
  void *list = nullptr;
  size_t total = 0;
  for (void *p = nullptr; (p = calls.alloc(size)) != nullptr; total += size) {
    *static_cast<void **>(p) = std::exchange(list, p);
  }
  while (list != nullptr) calls.free(std::exchange(list, *static_cast<void **>(list)), size);
  return static_cast<double>(total);
}

}  // namespace

void run_trim(const Options &options) {
  Calls calls = calls_for(options);
  const size_t bytes = scaled(options, kHeapBytes);
  LiveSet live(calls, bytes / kBelowMean);
  Watch watch;
  live.fill(bytes, kLeast, kMost);
  live.free_in_random_order();
  calls.trim();
  emit("figure", watch.growth() / kMiB);
}

void run_decay_busy(const Options &options) { decay(options, 512 * kKiB); }

void run_decay_idle(const Options &options) { decay(options, 0); }

void run_shift(const Options &options) {
  const size_t bytes = scaled(options, 128 * kMiB);
  constexpr std::array<size_t, 5> kSizes = {64, 128, 256, 1024, 96};
  LiveSet live(calls_for(options), bytes / kSizes[0] + 1);
  Watch watch;
  for (size_t size : kSizes) {
    live.fill(bytes, size, size);
    live.free_in_random_order();
  }
  emit("figure", watch.peak_growth() / static_cast<double>(bytes));
}

// The live size is what the channel and the threads' own batches hold when all are full.
void run_consumer(const Options &options) {
  const size_t most_batches = scaled(options, 20000);
  Channel channel(options.live, false);
  Watch watch;
  with_api<Tier, Malloc>(options, [&](auto api) {
    using A = decltype(api);
    Crew crew(options.threads, [&](size_t i) { produce<A>(options, i, channel, until_closed); });
    size_t batches = 0;
    consume<A>(options, channel, [&] { return ++batches < most_batches; });
  });
  size_t blocks = (Channel::kDepth + options.threads + 1) * options.live;
  size_t live_bytes = blocks * (options.min_size + options.max_size) / 2;
  emit("figure", (watch.peak_growth() - static_cast<double>(live_bytes)) / kMiB);
}

void run_thread_churn(const Options &options) {
  const size_t threads = scaled(options, 4000);
  constexpr size_t kAtOnce = 4;
  Calls calls = calls_for(options);
  Watch watch;
  for (size_t started = 0; started < threads; started += kAtOnce) {
    Crew crew(kAtOnce, [&](size_t i) { burst(calls, 128 * kKiB, started + i); });
  }
  emit("figure", watch.growth() / kMiB);
}

void run_sleepers(const Options &options) {
  const size_t threads = scaled(options, 256);
  Calls calls = calls_for(options);
  Watch watch;
  Sleepers sleepers(threads, [&](size_t i) { burst(calls, 2 * kMiB, i); });
  calls.trim();
  emit("figure", watch.growth() / kKiB / static_cast<double>(threads));
}

void run_overhead(const Options &options) {
  constexpr size_t kLargest = 128;
  const size_t bytes = scaled(options, kHeapBytes);
  LiveSet live(calls_for(options), bytes / (kLargest / 2));
  Watch watch;
  live.fill(bytes, kLeast, kLargest);
  emit("figure", (watch.growth() / static_cast<double>(bytes) - 1) * kPercent);
}

// The limit is set before the process starts, so that it binds the allocator's own set-up too.
void run_address_limit(const Options &options) {
  rlimit limit{};
  if (getrlimit(RLIMIT_AS, &limit) != 0 || limit.rlim_cur == RLIM_INFINITY) {
    fail("address-limit must run under ulimit -v");
  }
  Calls calls = calls_for(options);
  double first = exhaust(calls, 64);
  double second = exhaust(calls, 1024);
  emit("figure", std::min(first, second) / static_cast<double>(limit.rlim_cur) * kPercent);
}

}  // namespace bench
