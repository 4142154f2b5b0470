// A program that replaces the array and the aligned operator new, and not the plain one. Each
// nothrow form must reach its own throwing form, and turn what that throws into NULL.
#include <cstdlib>
#include <new>

#include "tests/support/require.h"

namespace {
int arrays, aligned;
}  // namespace

void *operator new[](std::size_t n) {
  arrays++;
  if (n > 100) throw 1;
  return std::malloc(n);
}

void *operator new(std::size_t n, std::align_val_t a) {
  aligned++;
  if (n > 100) throw std::bad_alloc();
  return std::aligned_alloc(static_cast<std::size_t>(a), n);
}

void operator delete[](void *p) noexcept { std::free(p); }
void operator delete(void *p, std::align_val_t) noexcept { std::free(p); }

int main() {
  const std::align_val_t a{64};
  arrays = aligned = 0;
  operator delete(operator new(64, std::nothrow));
  REQUIRE(arrays == 0 && aligned == 0);
  operator delete[](operator new[](64, std::nothrow));
  REQUIRE(!operator new[](128, std::nothrow) && arrays == 2);
  operator delete(operator new(64, a, std::nothrow), a);
  operator delete[](operator new[](64, a, std::nothrow), a);
  REQUIRE(!operator new(128, a, std::nothrow) && !operator new[](128, a, std::nothrow));
  REQUIRE(arrays == 2 && aligned == 4);
}
