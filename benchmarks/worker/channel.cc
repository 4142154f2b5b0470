#include "benchmarks/worker/channel.h"

#include "benchmarks/worker/process.h"

namespace bench {
namespace {

// About what a sleep and a wake-up cost.
constexpr double kSpinSeconds = 50e-6;

// Sleepers wake at the halfway mark, so that each wake-up buys several batches.
constexpr size_t kHalf = Channel::kDepth / 2;

}  // namespace

Channel::Channel(size_t batch_size, bool spin) : spin_(spin) { ring_.fill(Batch(batch_size)); }

void Channel::spin_while_count_is(size_t count) const {
  if (!spin_ || count_ != count) return;
  double deadline = now() + kSpinSeconds;
  while (count_ == count && now() < deadline) {
  }
}

bool Channel::send(Batch &batch) {
  spin_while_count_is(kDepth);
  std::unique_lock lock(mutex_);
  has_room_.wait(lock, [&] { return closed_ || count_ < kDepth; });
  if (closed_) return false;
  batch.swap(ring_[(first_ + count_) % kDepth]);
  bool wake = ++count_ >= kHalf;
  lock.unlock();
  if (wake) has_batches_.notify_one();
  return true;
}

bool Channel::receive(Batch &batch) {
  spin_while_count_is(0);
  std::unique_lock lock(mutex_);
  has_batches_.wait(lock, [&] { return closed_ || count_ > 0; });
  if (count_ == 0) return false;
  batch.swap(ring_[first_]);
  first_ = (first_ + 1) % kDepth;
  bool wake = --count_ <= kHalf;
  lock.unlock();
  if (wake) has_room_.notify_one();
  return true;
}

void Channel::close() {
  std::lock_guard lock(mutex_);
  closed_ = true;
  has_room_.notify_all();
  has_batches_.notify_all();
}

}  // namespace bench
