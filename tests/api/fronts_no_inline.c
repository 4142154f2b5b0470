#define TIER_NO_INLINE
#define FRONTS no_inline_fronts
#include "tests/api/fronts.inc"
