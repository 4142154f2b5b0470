// Run with TIERALLOC_LIMIT=64M: operator new throws at the limit, and works again after a delete.
#include <memory>
#include <new>
#include <vector>

#include "tests/support/require.h"
#include "tests/support/self.h"

static std::vector<std::unique_ptr<char[]>> blocks;

static size_t Fill(size_t size) {
  try {
    while (blocks.size() < blocks.capacity()) blocks.emplace_back(new char[size]);
  } catch (const std::bad_alloc &) {
    return blocks.size() * size;
  }
  return SIZE_MAX;
}

int main() {
  blocks.reserve(100000);
  for (size_t size : {KiB, 96 * KiB, MiB}) {
    size_t bytes = Fill(size);
    REQUIRE(bytes > 54 * MiB && bytes <= 64 * MiB);
    REQUIRE(!std::unique_ptr<char[]>(new (std::nothrow) char[16 * MiB]));
    blocks.clear();
  }
  Fill(KiB);
  std::set_new_handler([] { blocks.clear(); });
  std::vector<char> big(32 * MiB);
  REQUIRE(blocks.empty());
}
