// A static link takes this file only if the program uses operator new, and so has a C++ runtime.
#include <new>

#include "lib/malloc/fast_path.h"
#include "lib/malloc/new_failure.h"

namespace tier::internal {

void *new_failed(std::size_t n, std::size_t alignment) {
  for (;;) {
    std::new_handler handler = std::get_new_handler();
    if (!handler) throw std::bad_alloc();
    handler();
    if (void *p = tier_malloc_aligned(n, alignment)) return p;
  }
}

void *new_nothrow(std::size_t n, std::size_t alignment, bool array) {
  try {
    if (alignment == 0) return array ? operator new[](n) : operator new(n);
    auto a = static_cast<std::align_val_t>(alignment);
    return array ? operator new[](n, a) : operator new(n, a);
  } catch (...) {
    return nullptr;
  }
}

}  // namespace tier::internal
