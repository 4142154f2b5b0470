// A small C++ program locks its memory. Its libraries leave about 2 MiB of the allowance.
#include <sys/mman.h>

#include <iostream>
#include <map>
#include <string>

#include "tests/hosts/host.h"

int main() {
  allow_8_mib_locked();
  std::map<int, std::string> names{{0, std::string(100, 'x')}};
  REQUIRE(mlockall(MCL_CURRENT | MCL_FUTURE) == 0);
  for (int i = 0; i < 500; i++) names[i].assign(i, 'x');
  std::cout << names.size() << '\n';
}
