#include "tests/layers/fake_source.h"

#include "lib/base/os.h"

static void *acquire(void *context, size_t size, size_t alignment) {
  fake_source *fake = context;
  fake->calls++;
  fake->last_asked = size;
  if (size > fake->budget - fake->held) return NULL;
  fake->held += size;
  return tier_os_map(size, alignment);
}

static void release(void *context, void *p, size_t size) {
  ((fake_source *)context)->held -= size;
  tier_os_unmap(p, size);
}

static bool purge(void *context, void *p, size_t size) {
  ((fake_source *)context)->purged += size;
  return tier_os_purge(p, size);
}

void fake_source_init(fake_source *fake, size_t limit) {
  *fake = (fake_source){.budget = SIZE_MAX};
  tier_source source = {acquire, release, fake, .purge = purge, .zeroed = true};
  tier_level_one_init(&fake->level, &(tier_policy){.limit = limit, .source = &source, .name = "x"},
                      false);
}
