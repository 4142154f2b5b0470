#include "tests/support/threads.h"

#include <unistd.h>

#include <cerrno>
#include <chrono>
#include <csignal>

#include "tests/support/random.h"
#include "tests/support/require.h"
#include "tests/support/stamp.h"

namespace tier_test {

void RunThreads(size_t count, const std::function<void(size_t)> &body) {
  std::atomic<size_t> next{0};
  Sleepers(count).Run([&] { body(next++); });
}

bool Eventually(const std::function<bool()> &condition) {
  auto deadline = std::chrono::steady_clock::now() + std::chrono::seconds(30);
  while (!condition()) {
    if (std::chrono::steady_clock::now() > deadline) return false;
    usleep(2000);
  }
  return true;
}

Sleepers::Sleepers(size_t count) {
  REQUIRE(pthread_barrier_init(&barrier_, nullptr, count + 1) == 0);
  while (threads_.size() < count) {
    threads_.emplace_back([this] {
      for (pthread_barrier_wait(&barrier_); job_; pthread_barrier_wait(&barrier_)) {
        (*job_)();
        pthread_barrier_wait(&barrier_);
      }
    });
  }
}

Sleepers::~Sleepers() {
  job_ = nullptr;
  pthread_barrier_wait(&barrier_);
  for (std::thread &thread : threads_) thread.join();
  pthread_barrier_destroy(&barrier_);
}

void Sleepers::Run(const std::function<void()> &job) {
  job_ = &job;
  pthread_barrier_wait(&barrier_);
  pthread_barrier_wait(&barrier_);
}

// Relaxed, so that the test adds no ordering that could hide a race in the heap.
Repeater::Repeater(const std::function<void()> &body)
    : thread_([this, body] {
        do {
          body();
          rounds_.fetch_add(1, std::memory_order_relaxed);
        } while (!stop_.load(std::memory_order_relaxed));
      }) {}

Repeater::~Repeater() {
  stop_.store(true, std::memory_order_relaxed);
  thread_.join();
}

// The timer is set again after each stall, so the thread makes progress however slow the machine.
static void RunForAMoment(timer_t timer) {
  itimerspec once = {{0, 0}, {0, 40000}};
  timer_settime(timer, 0, &once, nullptr);
}

Stalls::Stalls() {
  struct sigaction action = {};
  action.sa_flags = SA_SIGINFO | SA_RESTART;
  action.sa_sigaction = [](int, siginfo_t *info, void *) {
    int saved = errno;
    usleep(50);
    RunForAMoment(*static_cast<timer_t *>(info->si_value.sival_ptr));
    errno = saved;
  };
  sigevent event = {};
  event.sigev_notify = SIGEV_THREAD_ID;
  event.sigev_signo = SIGUSR1;
  event.sigev_value.sival_ptr = &timer_;
  event._sigev_un._tid = gettid();
  REQUIRE(sigaction(SIGUSR1, &action, nullptr) == 0);
  REQUIRE(timer_create(CLOCK_MONOTONIC, &event, &timer_) == 0);
#ifndef TIER_THREAD_SANITIZER_  // it puts signals off, and finds races without them
  RunForAMoment(timer_);
#endif
}

void SpinOnCache(tier_heap *heap, size_t rounds) {
  uint64_t *blocks[6];
  for (uint64_t tag = reinterpret_cast<uintptr_t>(blocks) << 16; rounds > 0; rounds--, tag++) {
    for (uint64_t *&p : blocks) {
      p = static_cast<uint64_t *>(tier_heap_alloc(heap, 16));
      p[0] = p[1] = tag;
    }
    for (uint64_t *p : blocks) {
      REQUIRE(p[0] == tag && p[1] == tag);
      p[1] = 0;  // so that a block which is here twice fails
      tier_heap_free(heap, p, 16);
    }
  }
}

// Blocks of one size: enough of them, at times, to overflow a cache's list.
struct Market::Parcel {
  size_t size;
  uint64_t tag;
  size_t count;
  void *blocks[128];
};

Market::~Market() {
  for (auto &stall : stalls_) Unpack(stall.load());
}

Market::Parcel *Market::Pack(uint64_t *random) {
  auto *parcel = new Parcel;
  parcel->size = random_size(random);
  parcel->tag = random_next(random);
  parcel->count = 0;
  size_t wanted = 1 + random_below(random, parcel->size < 256 ? std::size(parcel->blocks) : 4);
  while (parcel->count < wanted) {
    void *p = tier_heap_alloc(heap_, parcel->size);
    REQUIRE(p || may_fail_);
    if (!p) break;
    stamp(p, parcel->size, parcel->tag + parcel->count);
    parcel->blocks[parcel->count++] = p;
  }
  return parcel;
}

void Market::Unpack(Parcel *parcel) {
  if (!parcel) return;
  bool as_batch = parcel->tag % 4 == 0;
  for (size_t i = 0; i < parcel->count; i++) {
    REQUIRE(has_stamp(parcel->blocks[i], parcel->size, parcel->tag + i));
    if (!as_batch) tier_heap_free(heap_, parcel->blocks[i], parcel->size);
  }
  if (as_batch) tier_heap_free_batch(heap_, parcel->size, parcel->blocks, parcel->count);
  delete parcel;
}

void Market::Trade(uint64_t seed, size_t blocks) {
  uint64_t random = random_next(&seed);
  for (size_t done = 0; done < blocks;) {
    Parcel *parcel = Pack(&random);
    done += parcel->count + 1;
    auto &stall = stalls_[random_below(&random, std::size(stalls_))];
    Unpack(stall.exchange(parcel, std::memory_order_acq_rel));
  }
}

}  // namespace tier_test
