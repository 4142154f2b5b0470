// The library that serves malloc in this process, and its optional calls.
#ifndef BENCHMARKS_WORKER_PRELOADED_H
#define BENCHMARKS_WORKER_PRELOADED_H

#include <cstddef>
#include <string>

namespace bench {

// The file that defines malloc.
std::string malloc_library();

// jemalloc's sdallocx takes flags. The other libraries' functions take two arguments, and on every
// supported ABI ignore a third, so one indirect call serves all with no wrapper in between.
extern void (*sized_free)(void *p, size_t n, int flags);

// Sets `sized_free`, and returns its name, or "" if the library has none.
std::string find_sized_free();

// Gives memory back with the library's own call, if it has one.
void trim_malloc();

}  // namespace bench

#endif
