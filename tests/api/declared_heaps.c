#include "tests/api/declared_heaps.h"

TIER_DEFINE(plain)
TIER_DEFINE(solo)
TIER_DEFINE(sgi)
TIER_DEFINE(sgi_solo)
TIER_DEFINE(direct)
TIER_DEFINE(guarded)
