// A seeded trace of small allocations and frees, which tieralloc and libstdc++ both run.
#ifndef TESTS_API_CLASSIC_TRACE_H
#define TESTS_API_CLASSIC_TRACE_H

#include <cstdio>
#include <string>
#include <vector>

#include "tests/support/random.h"

namespace tier_test {

// Returns a line for each allocation, up to the first that fails. `subject` has Allocate(n),
// Free(p, n), and Locate(p), which gives the line.
template <typename Subject>
std::string RunClassicTrace(Subject &subject, uint64_t seed) {
  struct Block {
    void *p;
    size_t size;
  };
  std::vector<Block> live;
  std::string lines;
  for (int step = 0; step < 8000; step++) {
    size_t allocating_percent = step / 1000 % 3 == 2 ? 20 : 70;  // the live set grows in waves
    if (live.empty() || random_below(&seed, 100) < allocating_percent) {
      size_t size = 1 + random_below(&seed, 128);
      void *p = subject.Allocate(size);
      if (!p) break;
      live.push_back({p, size});
      lines += subject.Locate(static_cast<char *>(p));
    } else {
      std::swap(live[random_below(&seed, live.size())], live.back());
      subject.Free(live.back().p, live.back().size);
      live.pop_back();
    }
  }
  return lines;
}

inline std::string ClassicPlace(size_t chunk, size_t chunk_size, size_t offset) {
  char line[80];
  snprintf(line, sizeof line, "chunk %zu of %zu + %zu\n", chunk, chunk_size, offset);
  return line;
}

}  // namespace tier_test

#endif
