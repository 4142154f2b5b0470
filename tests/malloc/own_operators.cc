// A program that replaces only the two basic operators. The standard says that the array, nothrow
// and sized forms then reach them. Their blocks are not malloc's, so a bypass would be fatal.
#include <new>

#include "tests/support/require.h"

namespace {
alignas(16) char arena[1 << 20];
std::size_t used;
int made, dropped;
}  // namespace

void *operator new(std::size_t n) {
  if (n > sizeof arena - used) throw std::bad_alloc();
  void *p = arena + used;
  used += n / 16 * 16 + 16;
  made++;
  return p;
}

void operator delete(void *) noexcept { dropped++; }

int main() {
  made = dropped = 0;
  operator delete(operator new(8), 8);
  operator delete(operator new(8, std::nothrow), std::nothrow);
  operator delete[](operator new[](8));
  operator delete[](operator new[](8), 8);
  operator delete[](operator new[](8, std::nothrow), std::nothrow);
  REQUIRE(!operator new(sizeof arena, std::nothrow));
  operator delete (operator new (8, std::align_val_t{64}), std::align_val_t{64});
  REQUIRE(made == 5 && dropped == 5);
}
