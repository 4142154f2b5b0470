#include "lib/pool/shelf.h"

typedef struct tier_shelved {
  struct tier_shelved *below;
  tier_batch batch;
} tier_shelved;

bool tier_shelf_put(tier_shelf *shelf, tier_arena *arena, size_t k, tier_batch batch) {
  tier_shelved *entry = shelf->unused ? shelf->unused : tier_arena_alloc(arena, sizeof *entry);
  if (!entry) return false;
  shelf->unused = entry->below;
  *entry = (tier_shelved){shelf->classes[k].top, batch};
  shelf->classes[k].top = entry;
  shelf->classes[k].blocks += batch.count;
  shelf->bytes += batch.count * tier_class_size(k);
  return true;
}

tier_batch tier_shelf_take(tier_shelf *shelf, size_t k) {
  tier_shelved *entry = shelf->classes[k].top;
  if (!entry) return (tier_batch){NULL, 0};
  shelf->classes[k].top = entry->below;
  shelf->classes[k].blocks -= entry->batch.count;
  shelf->bytes -= entry->batch.count * tier_class_size(k);
  entry->below = shelf->unused;
  shelf->unused = entry;
  return entry->batch;
}
