#define FRONTS cpp_fronts
#include "tests/api/fronts.inc"
