// What operator new does when malloc has failed. It needs the C++ runtime, which the static library
// links (new_failure_static.cc) and the shared one must not load (new_failure_shared.cc).
#ifndef TIERALLOC_LIB_MALLOC_NEW_FAILURE_H
#define TIERALLOC_LIB_MALLOC_NEW_FAILURE_H

#include <cstddef>

#pragma GCC visibility push(hidden)
namespace tier::internal {

// The new-handler loop, then std::bad_alloc. An alignment of 0 means the unaligned operator.
void *new_failed(std::size_t n, std::size_t alignment);

// Calls the throwing operator, which may be the program's own, and turns an exception into NULL.
void *new_nothrow(std::size_t n, std::size_t alignment, bool array);

}  // namespace tier::internal
#pragma GCC visibility pop

#endif
