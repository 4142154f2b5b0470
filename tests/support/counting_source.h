// A tier_source that counts, fails on demand, and aborts if the heap breaks its side of the
// contract: a release that is not exactly an acquired range, a purge outside one, two calls at
// once, or a range still held when the source dies.
#ifndef TESTS_SUPPORT_COUNTING_SOURCE_H
#define TESTS_SUPPORT_COUNTING_SOURCE_H

#include <tieralloc/tieralloc.h>

#include <atomic>
#include <map>
#include <vector>

namespace tier_test {

// Its memory is dirty unless it promises zeros, and never more aligned than was asked for.
class CountingSource {
 public:
  enum Feature : unsigned { kPlain = 0, kPurge = 1, kResize = 2, kZeroed = 4, kAll = 7 };

  struct Request {
    size_t size;
    size_t alignment;
    char *result;  // null if refused
  };

  explicit CountingSource(unsigned features = kPlain);
  CountingSource(const CountingSource &) = delete;
  ~CountingSource();

  const tier_source *get() const { return &source_; }

  // Any thread may use these at any time.
  std::atomic<size_t> budget{size_t{1} << 30};  // refuses to hold more than this
  std::atomic<size_t> failing_call{0};          // refuses this acquire or resize, counted from 1
  size_t held() const { return held_; }
  size_t peak() const { return peak_; }
  size_t released() const { return released_; }
  size_t purged() const { return purged_; }
  size_t resizes() const { return resizes_; }

  // Only while the heap is at rest.
  const std::vector<Request> &requests() const { return requests_; }  // every call of acquire
  bool Contains(const void *p, size_t size) const;

 private:
  class Call;
  struct Range {
    size_t size;
    void *allocation;
  };

  bool Refuses(size_t growth);
  char *Take(size_t size, size_t alignment);
  void Drop(void *p, size_t size);
  void SetHeld(size_t held);

  static void *Acquire(void *context, size_t size, size_t alignment);
  static void Release(void *context, void *p, size_t size);
  static bool Purge(void *context, void *p, size_t size);
  static void *Resize(void *context, void *p, size_t old_size, size_t new_size, size_t alignment);

  tier_source source_;
  std::map<const char *, Range> ranges_;
  std::vector<Request> requests_;
  size_t calls_ = 0;
  std::atomic<bool> busy_{false};
  std::atomic<size_t> held_{0}, peak_{0}, released_{0}, purged_{0}, resizes_{0};
};

}  // namespace tier_test

#endif
