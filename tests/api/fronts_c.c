#define FRONTS c_fronts
#include "tests/api/fronts.inc"

tier_heap *current_heap;
