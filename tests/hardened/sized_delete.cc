// Programs give sized delete a wrong size, most often through a base class with no virtual
// destructor, and glibc lets them.
#include <tieralloc/tieralloc.h>

#include <initializer_list>
#include <new>

#include "tests/support/require.h"
#include "tests/support/stamp.h"

int main() {
  REQUIRE(tier_real_size(1) == 16);  // the heap is hardened
  for (size_t size : {24, 1000, 100000, 1 << 20}) {
    for (size_t told : {1, 200, 50000, 3 << 20}) {
      operator delete(operator new(size), told);
      operator delete[](operator new[](size), told);
      operator delete (operator new (size, std::align_val_t{64}), told, std::align_val_t{64});
      void *first = operator new(told), *second = operator new(told);
      stamp(first, told, 1);
      stamp(second, told, 2);
      REQUIRE(has_stamp(first, told, 1));
      operator delete(first, told);
      operator delete(second, told);
    }
  }
}
