// What the operators must leave alone, and sizes that libstdc++ 12 lets wrap round.
#include <dlfcn.h>

#include <cstdint>
#include <cstring>
#include <exception>
#include <initializer_list>
#include <new>

#include "tests/support/require.h"

namespace {

using std::align_val_t;
using std::nothrow;

template <class Call>
bool Throws(Call call) {
  try {
    call();
  } catch (const std::exception &error) {
    return dynamic_cast<const std::bad_alloc *>(&error) && std::strstr(error.what(), "bad_alloc");
  }
  return false;
}

void EveryFormFails(std::size_t n, align_val_t a) {
  REQUIRE(!operator new(n, nothrow) && !operator new[](n, nothrow));
  REQUIRE(!operator new(n, a, nothrow) && !operator new[](n, a, nothrow));
  REQUIRE(Throws([&] { return operator new(n); }) && Throws([&] { return operator new[](n); }));
  REQUIRE(Throws([&] { return operator new(n, a); }));
  REQUIRE(Throws([&] { return operator new[](n, a); }));
}

}  // namespace

int main() {
  REQUIRE(!dlopen("./absent.so", RTLD_NOW));
  operator delete(operator new(8, nothrow));
  operator delete[](operator new[](8, align_val_t{64}, nothrow), align_val_t{64});
  for (std::size_t alignment : {std::size_t{1}, std::size_t{64}, std::size_t{1} << 30}) {
    for (std::size_t below : {0, 20, 63, 64, 5000}) {
      EveryFormFails(SIZE_MAX - below, align_val_t{alignment});
    }
  }
  std::set_new_handler([] { throw std::bad_alloc(); });
  EveryFormFails(SIZE_MAX, align_val_t{64});
  std::set_new_handler(nullptr);
  REQUIRE(std::uncaught_exceptions() == 0 && !std::current_exception());
  REQUIRE(dlerror());
}
