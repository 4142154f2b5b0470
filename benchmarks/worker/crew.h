// Groups of threads, and a place for them to wait.
#ifndef BENCHMARKS_WORKER_CREW_H
#define BENCHMARKS_WORKER_CREW_H

#include <semaphore.h>

#include <cstddef>
#include <functional>
#include <thread>
#include <utility>
#include <vector>

namespace bench {

// Runs `body(index)` on `count` threads, and joins them when it goes out of scope.
class Crew {
 public:
  Crew(size_t count, std::function<void(size_t)> body) : body_(std::move(body)) {
    threads_.reserve(count);
    for (size_t i = 0; i < count; i++) threads_.emplace_back(std::cref(body_), i);
  }
  Crew(const Crew &) = delete;
  Crew &operator=(const Crew &) = delete;
  ~Crew() {
    for (std::thread &thread : threads_) thread.join();
  }

 private:
  std::function<void(size_t)> body_;
  std::vector<std::thread> threads_;
};

class Semaphore {
 public:
  Semaphore() { sem_init(&semaphore_, 0, 0); }
  Semaphore(const Semaphore &) = delete;
  Semaphore &operator=(const Semaphore &) = delete;
  ~Semaphore() { sem_destroy(&semaphore_); }

  void post(size_t count = 1) {
    while (count-- > 0) sem_post(&semaphore_);
  }
  void wait(size_t count = 1) {
    while (count > 0) count -= sem_wait(&semaphore_) == 0 ? 1 : 0;
  }

 private:
  sem_t semaphore_{};
};

// Threads that each run `body` and then sleep. They exit when this goes out of scope.
class Sleepers {
 public:
  Sleepers(size_t count, const std::function<void(size_t)> &body)
      : count_(count), crew_(count, [this, body](size_t index) {
          body(index);
          asleep_.post();
          woken_.wait();
        }) {
    asleep_.wait(count);
  }
  Sleepers(const Sleepers &) = delete;
  Sleepers &operator=(const Sleepers &) = delete;
  ~Sleepers() { woken_.post(count_); }

 private:
  size_t count_;
  Semaphore asleep_;
  Semaphore woken_;
  Crew crew_;
};

}  // namespace bench

#endif
