// Timing of steady-state work. A Loop is one thread that repeats a step. Each loop times a whole
// number of its steps, and keeps working until all loops have done so, so the load never thins.
#ifndef BENCHMARKS_WORKER_LOOPS_H
#define BENCHMARKS_WORKER_LOOPS_H

#include <atomic>
#include <cstdint>
#include <functional>

#include "benchmarks/worker/blocks.h"
#include "benchmarks/worker/options.h"

namespace bench {

enum class Phase { kStarting, kReady, kWarming, kTiming, kTimed, kStopped };

class alignas(kCacheLine) Loop {
 public:
  Loop(size_t index, const std::atomic<Phase> &wanted) : index_(index), wanted_(wanted) {}

  size_t index() const { return index_; }
  Phase phase() const { return phase_.load(); }

  // Ends a step of `operations`. False: clean up and return.
  bool step(size_t operations) {
    operations_ += operations;
    // Relaxed: a late view only moves the edge of this loop's own window.
    return wanted_.load(std::memory_order_relaxed) == phase_.load(std::memory_order_relaxed) ||
           advance();
  }

  // Operations a second, from Phase::kTimed on.
  double rate() const { return rate_; }
  double gauge() const { return gauge_; }  // the mean of those before and after the window

 private:
  bool advance();

  size_t index_;
  const std::atomic<Phase> &wanted_;
  std::atomic<Phase> phase_{Phase::kStarting};
  uint64_t operations_ = 0;
  double started_ = 0;
  double rate_ = 0;
  double gauge_ = 0;
};

// Runs `body` on `count` loops: an untimed warm-up of at least one step, then the timed window.
// Emits the total rate and, for the thread-safe heap, its contention counters.
void run_loops(const Options &options, size_t count, const std::function<void(Loop &)> &body);

}  // namespace bench

#endif
