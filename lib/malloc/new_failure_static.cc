// A static link takes this file only if the program uses operator new, and so has a C++ runtime.
#include "lib/malloc/new_failure.h"

namespace tier::internal {

std::new_handler current_new_handler() { return std::get_new_handler(); }

void throw_bad_alloc(std::size_t) { throw std::bad_alloc(); }

void *null_if_throws(Attempt *attempt, std::size_t n, std::size_t alignment) {
  try {
    return attempt(n, alignment);
  } catch (...) {
    return nullptr;
  }
}

}  // namespace tier::internal
