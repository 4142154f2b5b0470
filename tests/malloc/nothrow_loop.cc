// For callgrind to count. It names nothing of the C++ runtime that can throw or catch.
#include <cstdint>
#include <new>

extern "C" __attribute__((noinline)) void counted(int pairs) {
  while (pairs-- > 0) {
    void *volatile p = operator new(32, std::nothrow);
    operator delete(p);
  }
}

int main() {
  operator delete(operator new(32));
  counted(1000);
  const volatile std::size_t too_much = SIZE_MAX / 4;
  return operator new(too_much, std::nothrow) != nullptr;
}
