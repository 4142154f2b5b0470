#include "benchmarks/worker/loops.h"

#include <deque>
#include <thread>
#include <vector>

#include "benchmarks/worker/apis.h"
#include "benchmarks/worker/gauge.h"
#include "benchmarks/worker/process.h"

namespace bench {
namespace {

constexpr double kPollSeconds = 0.002;
constexpr double kMillion = 1e6;

struct Counters {
  double time;
  uint64_t refills;
  uint64_t depot_retries;
  uint64_t lock_waits;
};

Counters read_counters() {
  tier_stats stats;
  tier_heap_stats(tier_default_heap(), &stats);
  return {now(), stats.refills, stats.depot_retries, stats.lock_waits};
}

void emit_counters(const Counters &before, const Counters &after, double rate) {
  double millions = rate * (after.time - before.time) / kMillion;
  emit("refills", static_cast<double>(after.refills - before.refills) / millions);
  emit("depot_retries", static_cast<double>(after.depot_retries - before.depot_retries) / millions);
  emit("lock_waits", static_cast<double>(after.lock_waits - before.lock_waits) / millions);
}

void wait_for(const std::deque<Loop> &loops, Phase phase) {
  for (const Loop &loop : loops) {
    while (loop.phase() != phase) sleep_for(kPollSeconds);
  }
}

// Repeats the warm-up while the process is still growing, so that first-touch page faults stay out
// of the timed window.
void warm_up(double seconds) {
  constexpr int kMostRepeats = 10;
  constexpr double kSettledGrowth = 0.02;
  for (int i = 0; i < kMostRepeats; i++) {
    double before = peak_rss();
    sleep_for(seconds);
    if (peak_rss() - before <= std::max<double>(kMiB, before * kSettledGrowth)) return;
  }
}

}  // namespace

bool Loop::advance() {
  Phase wanted = wanted_.load();
  if (wanted == Phase::kTiming) {
    operations_ = 0;
    gauge_ = read_gauge() / 2;
    started_ = now();
  } else if (wanted == Phase::kTimed) {
    rate_ = static_cast<double>(operations_) / (now() - started_);
    gauge_ += read_gauge() / 2;
  }
  phase_.store(wanted);
  // Loops that ran on could starve one that is still setting up, as readers starve a writer in
  // libstdc++'s synchronized_pool_resource.
  while (wanted == Phase::kReady && wanted_.load() == Phase::kReady) sleep_for(kPollSeconds);
  return wanted != Phase::kStopped;
}

void run_loops(const Options &options, size_t count, const std::function<void(Loop &)> &body) {
  alignas(kCacheLine) static std::atomic<Phase> wanted;
  wanted = Phase::kReady;
  std::deque<Loop> loops;
  std::vector<std::thread> threads;
  threads.reserve(count);
  for (size_t i = 0; i < count; i++) {
    threads.emplace_back(std::cref(body), std::ref(loops.emplace_back(i, wanted)));
  }
  wait_for(loops, Phase::kReady);
  wanted = Phase::kWarming;
  wait_for(loops, Phase::kWarming);
  warm_up(options.warm_up);

  bool has_counters = options.api == Tier::kName;
  Counters before = has_counters ? read_counters() : Counters{};
  wanted = Phase::kTiming;
  sleep_for(options.seconds);
  wait_for(loops, Phase::kTiming);
  wanted = Phase::kTimed;
  wait_for(loops, Phase::kTimed);
  Counters after = has_counters ? read_counters() : Counters{};
  wanted = Phase::kStopped;
  for (std::thread &thread : threads) thread.join();

  double rate = 0;
  double gauges = 0;
  for (const Loop &loop : loops) rate += loop.rate(), gauges += loop.gauge();
  emit("gauge", gauges / static_cast<double>(count));
  emit("rate", rate);
  if (has_counters) emit_counters(before, after, rate);
}

}  // namespace bench
