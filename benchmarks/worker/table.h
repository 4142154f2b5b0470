// An array that is resident from the start and outside the measured allocator, so a baseline of RSS
// taken after its construction leaves it out.
#ifndef BENCHMARKS_WORKER_TABLE_H
#define BENCHMARKS_WORKER_TABLE_H

#include <sys/mman.h>

#include <cstddef>
#include <memory>

#include "benchmarks/worker/process.h"

namespace bench {

template <class T>
class Table {
 public:
  explicit Table(size_t size) : size_(size), items_(static_cast<T *>(map_pages(size * sizeof(T)))) {
    std::uninitialized_fill_n(items_, size_, T{});
  }
  Table(const Table &) = delete;
  Table &operator=(const Table &) = delete;
  ~Table() { munmap(items_, size_ * sizeof(T)); }

  size_t size() const { return size_; }
  T *begin() { return items_; }
  T *end() { return items_ + size_; }
  T &operator[](size_t i) { return items_[i]; }

 private:
  size_t size_;
  T *items_;
};

}  // namespace bench

#endif
