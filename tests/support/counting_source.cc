#include "tests/support/counting_source.h"

#include <sched.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <cstring>

#include "tests/support/require.h"

namespace tier_test {

// Unseen by ThreadSanitizer, whose shadow of whole chunks would cost more than the tests do.
__attribute__((no_sanitize_thread)) static void Fill(void *p, size_t size, bool zero) {
  uint64_t word = zero ? 0 : 0xa5a5a5a5a5a5a5a5;
  size_t words = reinterpret_cast<uintptr_t>(p) % 8 ? 0 : size / 8;
  for (size_t i = 0; i < words; i++) static_cast<volatile uint64_t *>(p)[i] = word;
  memset(static_cast<char *>(p) + 8 * words, static_cast<uint8_t>(word), size - 8 * words);
}

// The extent of one callback. Everything here is relaxed, so that only the heap's own locking
// orders two calls and ThreadSanitizer can tell if it does not.
class CountingSource::Call {
 public:
  explicit Call(void *context) : self(static_cast<CountingSource *>(context)) {
    bool another_thread_is_inside = self->busy_.exchange(true, std::memory_order_relaxed);
    REQUIRE(!another_thread_is_inside);
    if (rare_.fetch_add(1, std::memory_order_relaxed) % 64 == 0) sched_yield();
  }
  ~Call() {
    self->busy_.store(false, std::memory_order_relaxed);
    errno = EDOM;  // a callback may leave anything here
  }

  CountingSource *const self;

 private:
  static inline std::atomic<unsigned> rare_{1};
};

CountingSource::CountingSource(unsigned features)
    : source_{Acquire,
              Release,
              this,
              features & kPurge ? Purge : nullptr,
              features & kResize ? Resize : nullptr,
              (features & kZeroed) != 0} {}

CountingSource::~CountingSource() { REQUIRE(ranges_.empty()); }

bool CountingSource::Contains(const void *p, size_t size) const {
  const char *start = static_cast<const char *>(p);
  auto range = ranges_.upper_bound(start);
  if (range == ranges_.begin()) return false;
  --range;
  return start + size <= range->first + range->second.size;
}

bool CountingSource::Refuses(size_t growth) {
  size_t most = budget.load(std::memory_order_relaxed);
  return ++calls_ == failing_call.load(std::memory_order_relaxed) || growth > most ||
         held_.load(std::memory_order_relaxed) > most - growth;
}

char *CountingSource::Take(size_t size, size_t alignment) {
  REQUIRE(size > 0 && alignment > 0 && (alignment & (alignment - 1)) == 0);
  void *allocation;
  REQUIRE(posix_memalign(&allocation, std::max<size_t>(2 * alignment, 16), alignment + size) == 0);
  char *p = static_cast<char *>(allocation) + alignment;
  Fill(p, size, source_.zeroed);
  ranges_[p] = {size, allocation};
  return p;
}

void CountingSource::Drop(void *p, size_t size) {
  auto range = ranges_.find(static_cast<char *>(p));
  REQUIRE(range != ranges_.end() && range->second.size == size);
  free(range->second.allocation);
  ranges_.erase(range);
}

void CountingSource::SetHeld(size_t held) {
  held_.store(held, std::memory_order_relaxed);
  if (held > peak_.load(std::memory_order_relaxed)) peak_.store(held, std::memory_order_relaxed);
}

void *CountingSource::Acquire(void *context, size_t size, size_t alignment) {
  Call call(context);
  CountingSource *self = call.self;
  char *p = self->Refuses(size) ? nullptr : self->Take(size, alignment);
  self->requests_.push_back({size, alignment, p});
  if (p) self->SetHeld(self->held_.load(std::memory_order_relaxed) + size);
  return p;
}

void CountingSource::Release(void *context, void *p, size_t size) {
  Call call(context);
  call.self->Drop(p, size);
  call.self->released_.fetch_add(size, std::memory_order_relaxed);
  call.self->SetHeld(call.self->held_.load(std::memory_order_relaxed) - size);
}

bool CountingSource::Purge(void *context, void *p, size_t size) {
  Call call(context);
  size_t page = sysconf(_SC_PAGESIZE);
  REQUIRE(reinterpret_cast<uintptr_t>(p) % page == 0 && size % page == 0);
  REQUIRE(call.self->Contains(p, size));
  Fill(p, size, call.self->source_.zeroed);
  call.self->purged_.fetch_add(size, std::memory_order_relaxed);
  return true;
}

// Always moves the range, which is the harder case for the heap.
void *CountingSource::Resize(void *context, void *p, size_t old_size, size_t new_size,
                             size_t alignment) {
  Call call(context);
  CountingSource *self = call.self;
  REQUIRE(self->Contains(p, old_size));
  if (self->Refuses(new_size > old_size ? new_size - old_size : 0)) return nullptr;
  char *moved = self->Take(new_size, alignment);
  memcpy(moved, p, std::min(old_size, new_size));
  self->Drop(p, old_size);
  self->SetHeld(self->held_.load(std::memory_order_relaxed) - old_size + new_size);
  self->resizes_.fetch_add(1, std::memory_order_relaxed);
  return moved;
}

}  // namespace tier_test
