#include "lib/level_one/direct.h"

#include "lib/base/message.h"

static void remember(tier_direct *direct, void *p, size_t size) {
  tier_address_map_add(&direct->sizes, p, size);
  TIER_POKE(direct->in_use, direct->in_use + size);
}

static void forget(tier_direct *direct, tier_address_entry *entry) {
  TIER_POKE(direct->in_use, direct->in_use - entry->value);
  tier_address_map_remove(&direct->sizes, entry);
}

static tier_address_entry *find(tier_direct *direct, void *p, size_t size) {
  tier_address_entry *entry = tier_address_map_find(&direct->sizes, p);
  if (!entry) tier_fault("double free or foreign pointer", p, size, direct->level->name);
  return entry;
}

void *tier_direct_alloc(tier_direct *direct, size_t size, size_t alignment) {
  void *p = NULL;
  tier_lock_take(&direct->level->lock);
  if (tier_address_map_reserve(&direct->sizes)) {
    p = tier_level_one_acquire(direct->level, size, alignment);
  }
  if (p) remember(direct, p, size);
  tier_lock_drop(&direct->level->lock);
  return p;
}

void *tier_direct_resize(tier_direct *direct, void *p, size_t size, size_t alignment) {
  tier_lock_take(&direct->level->lock);
  tier_address_entry *entry = find(direct, p, size);
  void *moved = tier_level_one_resize(direct->level, p, entry->value, size, alignment);
  if (moved) {
    forget(direct, entry);
    remember(direct, moved, size);
  }
  tier_lock_drop(&direct->level->lock);
  return moved;
}

void tier_direct_free(tier_direct *direct, void *p, size_t size) {
  tier_lock_take(&direct->level->lock);
  tier_address_entry *entry = find(direct, p, size);
  tier_level_one_release(direct->level, p, entry->value, entry->value);
  forget(direct, entry);
  tier_lock_drop(&direct->level->lock);
}

void tier_direct_destroy(tier_direct *direct) {
  for (size_t i = 0; i < direct->sizes.capacity; i++) {
    const tier_address_entry *entry = &direct->sizes.entries[i];
    if (entry->inverted)
      tier_level_one_release(direct->level, tier_address_of(entry), entry->value, 0);
  }
  tier_address_map_destroy(&direct->sizes);
}
