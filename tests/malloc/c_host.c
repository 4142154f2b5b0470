/* Usage: c_host PLUGIN  A C program, with no C++ runtime until it loads the plugin privately. */
#include <dlfcn.h>

#include "tests/support/require.h"

int main(int argc, char **argv) {
  REQUIRE(argc == 2 && dlsym(RTLD_DEFAULT, "tier_version"));
  REQUIRE(!dlopen("libstdc++.so.6", RTLD_LAZY | RTLD_NOLOAD));
  for (int round = 0; round < 2; round++) {
    void *plugin = dlopen(argv[1], RTLD_NOW | RTLD_LOCAL);
    REQUIRE(plugin);
    int (*entry)(void) = (int (*)(void))dlsym(plugin, "main");
    REQUIRE(entry && entry() == 0 && dlclose(plugin) == 0);
  }
  return 0;
}
