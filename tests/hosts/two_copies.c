/* Uses the sized API and malloc, which are of two copies of the library. Each must take the signal.
 */
#include <signal.h>
#include <tieralloc/tieralloc.h>

#include "tests/hosts/host.h"

int main(void) {
  REQUIRE(tier_alloc(8 * MiB) && malloc(100));
  raise(SIGRTMIN + 3);
  REQUIRE(access("p", F_OK) == 0 && access("p.2", F_OK) == 0);
}
