// The C++ half of old_program.c.
#include <list>
#include <tieralloc/allocator.hpp>

int main() try {
  tier::heap heap;
  {
    std::list<int, tier::allocator<int>> shared(5000, 1);
    std::list<int, tier::heap_allocator<int>> own(shared.begin(), shared.end(), heap);
    if (own.back() != 1 || heap.stats().in_use < 5000 * sizeof(int)) return 1;
  }
  return heap.stats().in_use != 0;
} catch (...) {
  return 1;
}
