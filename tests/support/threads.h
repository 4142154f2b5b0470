// Threads for tests, and workloads for them.
#ifndef TESTS_SUPPORT_THREADS_H
#define TESTS_SUPPORT_THREADS_H

#include <pthread.h>
#include <tieralloc/tieralloc.h>

#include <atomic>
#include <ctime>
#include <functional>
#include <thread>
#include <vector>

namespace tier_test {

// Runs `body(0)` to `body(count - 1)`, each on a new thread, and waits for them all.
void RunThreads(size_t count, const std::function<void(size_t)> &body);

// Polls `condition`. The deadline is far off: it only keeps a failure from being a hang.
bool Eventually(const std::function<bool()> &condition);

// Threads that sleep, with whatever they have cached, between the jobs that they are given.
class Sleepers {
 public:
  explicit Sleepers(size_t count);
  ~Sleepers();
  void Run(const std::function<void()> &job);  // on each of them, to the end

 private:
  pthread_barrier_t barrier_;
  const std::function<void()> *job_ = nullptr;
  std::vector<std::thread> threads_;
};

// Calls `body` over and over on another thread, until the end of the scope.
class Repeater {
 public:
  explicit Repeater(const std::function<void()> &body);
  ~Repeater();
  size_t rounds() const { return rounds_.load(std::memory_order_relaxed); }

 private:
  std::atomic<bool> stop_{false};
  std::atomic<size_t> rounds_{0};
  std::thread thread_;
};

// Until the end of the scope, a timer stalls this thread at arbitrary instructions while others run
// on. That opens narrow races even when the threads share one core.
class Stalls {
 public:
  Stalls();
  Stalls(const Stalls &) = delete;
  ~Stalls() { timer_delete(timer_); }

 private:
  timer_t timer_;
};

// Allocates and frees a few stamped blocks `rounds` times, spending its time on the inline path.
void SpinOnCache(tier_heap *heap, size_t rounds);

// Where threads swap stamped blocks, so that most are freed by a thread that did not allocate
// them. A broken stamp aborts, and so does a failed allocation unless `may_fail`.
class Market {
 public:
  explicit Market(tier_heap *heap, bool may_fail = false) : heap_(heap), may_fail_(may_fail) {}
  ~Market();
  void Trade(uint64_t seed, size_t blocks);  // from any number of threads at once

 private:
  struct Parcel;
  Parcel *Pack(uint64_t *random);
  void Unpack(Parcel *parcel);

  tier_heap *heap_;
  bool may_fail_;
  std::atomic<Parcel *> stalls_[32] = {};
};

}  // namespace tier_test

#endif
