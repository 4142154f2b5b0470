/* Usage: plugin_host PLUGIN...  Runs the function `main` of each. */
#include <dlfcn.h>

#include "tests/support/require.h"

#ifndef SCOPE
#define SCOPE RTLD_GLOBAL
#endif

int main(int argc, char **argv) {
  for (int i = 1; i < argc; i++) {
    void *plugin = dlopen(argv[i], RTLD_NOW | SCOPE);
    if (!plugin) fprintf(stderr, "%s\n", dlerror());
    REQUIRE(plugin);
    int (*entry)(void) = (int (*)(void))dlsym(plugin, "main");
    REQUIRE(entry && entry() == 0);
  }
  return 0;
}
