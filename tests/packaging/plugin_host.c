/* Usage: plugin_host PLUGIN...  Runs the function `main` of each, in one global scope. */
#include <dlfcn.h>

#include "tests/support/require.h"

int main(int argc, char **argv) {
  for (int i = 1; i < argc; i++) {
    void *plugin = dlopen(argv[i], RTLD_NOW | RTLD_GLOBAL);
    if (!plugin) fprintf(stderr, "%s\n", dlerror());
    REQUIRE(plugin);
    int (*entry)(void) = (int (*)(void))dlsym(plugin, "main");
    REQUIRE(entry && entry() == 0);
  }
  return 0;
}
