/* Usage: late_setting NAME
 * Turns a setting on after malloc's heap has been used. */
#include <tieralloc/tieralloc.h>

#include "tests/hosts/host.h"

int main(int argc, char **argv) {
  free(stamped(24, 1));
  REQUIRE(argc == 2 && tier_configure(argv[1], "on") && tier_setting(argv[1]) == 1);
}
