#ifdef SIZED
#include <tieralloc/tieralloc.h>

int main() { tier_free(tier_alloc(8), 8); }
#else
#include <cstdint>
#include <new>

int main() {
  std::set_new_handler([] { throw std::bad_alloc(); });
  const volatile std::size_t too_much = SIZE_MAX / 4;
  operator delete(operator new(8));
  return __cplusplus != 201402L || operator new(too_much, std::nothrow) != nullptr;
}
#endif
