// Under a limit on address space, a new-handler that frees a reserve lets operator new succeed.
#include <sys/resource.h>

#include <new>

#include "tests/support/require.h"

int main() {
  constexpr std::size_t kSize = 600 << 20;
  static void *reserve;
  const rlimit limit = {1 << 30, 1 << 30};
  REQUIRE(setrlimit(RLIMIT_AS, &limit) == 0);
  reserve = operator new(kSize);
  std::set_new_handler([] {
    operator delete(reserve);
    reserve = nullptr;
    std::set_new_handler(nullptr);
  });
  void *p = operator new(kSize, std::nothrow);
  REQUIRE(p && !reserve);
  operator delete(p);
}
