/* Level one on a source that counts and can refuse, for the layers above it. */
#ifndef TESTS_LAYERS_FAKE_SOURCE_H
#define TESTS_LAYERS_FAKE_SOURCE_H

#include "lib/level_one/level_one.h"

typedef struct fake_source {
  tier_level_one level;
  size_t budget; /* the most that it holds out */
  size_t held;
  size_t purged;
  size_t calls;      /* of acquire */
  size_t last_asked; /* by acquire */
} fake_source;

void fake_source_init(fake_source *fake, size_t limit);

#endif
