// The longest of one thread's calls, by the wall clock and by the thread's CPU time. CPU time
// leaves out the waits for a CPU that a busy machine adds, and with them any sleep inside the call.
#ifndef BENCHMARKS_WORKER_PAUSES_H
#define BENCHMARKS_WORKER_PAUSES_H

#include <algorithm>

#include "benchmarks/worker/process.h"

namespace bench {

class Pauses {
 public:
  void before_call() {
    called_at_ = now();
    if (called_at_ - marked_at_ > kSlack) {
      cpu_at_mark_ = thread_cpu_seconds();
      called_at_ = marked_at_ = now();
    }
  }

  void after_call() {
    double wall = now() - called_at_;
    longest_wall_ = std::max(longest_wall_, wall);
    if (wall > longest_cpu_) {
      longest_cpu_ = std::max(longest_cpu_, std::min(wall, thread_cpu_seconds() - cpu_at_mark_));
    }
  }

  double longest_cpu_ms() const { return longest_cpu_ * 1e3; }
  double longest_wall_ms() const { return longest_wall_ * 1e3; }

  void merge(const Pauses &other) {
    longest_cpu_ = std::max(longest_cpu_, other.longest_cpu_);
    longest_wall_ = std::max(longest_wall_, other.longest_wall_);
  }

 private:
  // Reading CPU time is a system call, so a reading serves for this many seconds. A pause can be
  // overstated by as much.
  static constexpr double kSlack = 20e-6;

  double called_at_ = 0;
  double marked_at_ = 0;
  double cpu_at_mark_ = 0;
  double longest_cpu_ = 0;
  double longest_wall_ = 0;
};

}  // namespace bench

#endif
