// Tells what state a core is in. On a virtual machine it runs at half speed, for seconds at a time,
// while another guest has its sibling. The driver compares only rounds that saw the same state.
#ifndef BENCHMARKS_WORKER_GAUGE_H
#define BENCHMARKS_WORKER_GAUGE_H

#include <algorithm>
#include <array>

#include "benchmarks/worker/blocks.h"
#include "benchmarks/worker/process.h"

namespace bench {

// The microseconds that a fixed loop of loads and stores takes now. It allocates nothing.
[[gnu::noinline]] inline double read_gauge() {
  std::array<size_t, 512> words{};
  std::array<double, 5> times{};  // their median leaves out an interrupt
  for (double &time : times) {
    double start = now();
    for (size_t round = 0; round < 100; round++) {
      for (size_t i = 0; i < words.size(); i += 4) {
        words[i] += round, words[i + 1] ^= round, words[i + 2] += i, words[i + 3] -= round;
        escape(words.data());
      }
    }
    time = (now() - start) * 1e6;
  }
  std::sort(times.begin(), times.end());
  return times[times.size() / 2];
}

}  // namespace bench

#endif
