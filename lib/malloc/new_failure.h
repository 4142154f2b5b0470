// What operator new needs of the C++ runtime, which the static library links
// (new_failure_static.cc) and the shared one must not load (new_failure_shared.cc).
#ifndef TIERALLOC_LIB_MALLOC_NEW_FAILURE_H
#define TIERALLOC_LIB_MALLOC_NEW_FAILURE_H

#include <cstddef>
#include <new>

#pragma GCC visibility push(hidden)
namespace tier::internal {

std::new_handler current_new_handler();

[[noreturn]] void throw_bad_alloc(std::size_t n);

using Attempt = void *(std::size_t n, std::size_t alignment);
void *null_if_throws(Attempt *attempt, std::size_t n, std::size_t alignment);

}  // namespace tier::internal
#pragma GCC visibility pop

#endif
