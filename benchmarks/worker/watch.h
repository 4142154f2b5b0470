// RSS over time.
#ifndef BENCHMARKS_WORKER_WATCH_H
#define BENCHMARKS_WORKER_WATCH_H

#include <array>
#include <atomic>
#include <cstdio>
#include <thread>

#include "benchmarks/worker/process.h"

namespace bench {

// RSS above its level at construction. A thread samples it, and destruction emits the samples.
class Watch {
 public:
  Watch() : thread_([this] { sample(); }), baseline_(exact_rss()) {}
  Watch(const Watch &) = delete;
  Watch &operator=(const Watch &) = delete;
  ~Watch() {
    stopped_ = true;
    thread_.join();
    for (size_t i = 0; i < count_; i++) {
      std::printf("rss_at=%.3f,%.2f\n", samples_[i].time, (samples_[i].rss - baseline_) / kMiB);
    }
  }

  double growth() const { return exact_rss() - baseline_; }
  double peak_growth() const { return peak_rss() - baseline_; }

 private:
  static constexpr double kInterval = 0.05;
  struct Sample {
    double time;
    double rss;
  };

  void sample() {
    double start = now();
    for (bool last = false; !last && count_ < samples_.size();) {
      last = stopped_;
      samples_[count_++] = {now() - start, current_rss()};
      if (!last) sleep_for(kInterval);
    }
  }

  std::array<Sample, 2048> samples_{};
  size_t count_ = 0;
  std::atomic<bool> stopped_{false};
  std::thread thread_;
  double baseline_;
};

}  // namespace bench

#endif
