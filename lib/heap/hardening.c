#include "lib/heap/hardening.h"

#include "lib/base/message.h"
#include "lib/base/os.h"

/* How far back to look for the start of a block: a few milliseconds' work. */
#define LONGEST_SEARCH (4096 * TIER_MIB)

const tier_seal *tier_hardening_create(tier_core *core) {
  tier_hardening *hardening = tier_arena_alloc(core->arena, sizeof *hardening);
  if (!hardening) return NULL;
  uint64_t secrets[3];
  tier_os_random(secrets, sizeof secrets);
  hardening->seal = (tier_seal){secrets[0] | 1, secrets[1], secrets[2] | 1, core->name};
  hardening->map = &core->chunks.map;
  for (size_t k = 1; k < TIER_SMALL_CLASSES; k++) {
    hardening->reciprocals[TIER_KEY_(k)] = tier_span_reciprocal(tier_class_size(k));
  }
  return &hardening->seal;
}

bool TIER_LAYOUT_(tier_seal_admits)(const tier_seal_ *seal, const void *p, size_t key) {
  return TIER_KEY_(tier_hardening_class(seal, p)) == key;
}

void tier_hardening_check(const tier_core *core, const tier_run *span, const void *p) {
  if (tier_hardening_is_plainly_live(core->seal, span, TIER_KEY_(span->size_class), p)) return;
  size_t size = tier_class_size(span->size_class);
  bool is_start = ((uintptr_t)p - (uintptr_t)span->start) % size == 0;
  tier_fault(is_start ? "double free" : "interior pointer", p, size, core->name);
}

/* The map has only the ends of a medium or large block. */
const char *tier_hardening_name_stray(const tier_core *core, const void *p) {
  const tier_run *run = NULL;
  size_t farthest = core->seal ? tier_min(LONGEST_SEARCH, (uintptr_t)p) : 0;
  for (size_t back = TIER_PAGE; back < farthest && !run; back += TIER_PAGE) {
    run = tier_page_map_find(&core->chunks.map, (const char *)p - back);
  }
  return run && (const char *)p < tier_run_end(run) ? "interior pointer"
                                                    : "double free or foreign pointer";
}
