#include "lib/level_one/direct.h"

#include "lib/base/message.h"

static void lose_list(tier_lock *lock) {
  TIER_CONTAINER(lock, tier_direct, lock)->sizes = (tier_address_map){NULL, 0, 0};
}

void tier_direct_init(tier_direct *direct, tier_level_one *level) {
  tier_lock_init(&direct->lock, level->shared, lose_list);
  direct->level = level;
}

static bool reserve(tier_direct *direct) {
  tier_lock_take(&direct->lock);
  bool reserved = tier_address_map_reserve(&direct->sizes);
  tier_lock_drop(&direct->lock);
  return reserved;
}

/* With no memory for the list, which only a lost list can come to, the block goes unlisted. */
static void remember(tier_direct *direct, void *p, size_t size) {
  tier_lock_take(&direct->lock);
  if (direct->sizes.count < direct->sizes.capacity / 2 ||
      tier_address_map_reserve(&direct->sizes)) {
    tier_address_map_add(&direct->sizes, p, size);
  }
  TIER_POKE(direct->in_use, direct->in_use + size);
  tier_lock_drop(&direct->lock);
}

/* Returns the size that the source gave. Once a fork has lost the list, the caller is believed. */
static size_t forget(tier_direct *direct, void *p, size_t size) {
  tier_lock_take(&direct->lock);
  tier_address_entry *entry = tier_address_map_find(&direct->sizes, p);
  if (entry) {
    size = entry->value;
    tier_address_map_remove(&direct->sizes, entry);
  } else if (direct->lock.era == 0) {
    tier_fault("double free or foreign pointer", p, size, direct->level->name);
  }
  size = tier_max(size, 1);
  TIER_POKE(direct->in_use, direct->in_use - size);
  tier_lock_drop(&direct->lock);
  return size;
}

void *tier_direct_alloc(tier_direct *direct, size_t size, size_t alignment) {
  tier_lock_take(&direct->level->lock);
  void *p = reserve(direct) ? tier_level_one_acquire(direct->level, size, alignment) : NULL;
  if (p) remember(direct, p, size);
  tier_lock_drop(&direct->level->lock);
  return p;
}

void *tier_direct_resize(tier_direct *direct, void *p, size_t old_size, size_t size,
                         size_t alignment) {
  tier_lock_take(&direct->level->lock);
  old_size = forget(direct, p, old_size);
  void *moved = tier_level_one_resize(direct->level, p, old_size, size, alignment);
  remember(direct, moved ? moved : p, moved ? size : old_size);
  tier_lock_drop(&direct->level->lock);
  return moved;
}

void tier_direct_free(tier_direct *direct, void *p, size_t size) {
  tier_lock_take(&direct->level->lock);
  size = forget(direct, p, size);
  tier_level_one_release(direct->level, p, size, size);
  tier_lock_drop(&direct->level->lock);
}

void tier_direct_trim(tier_direct *direct) {
  tier_lock_take(&direct->lock);
  tier_address_map_shrink(&direct->sizes);
  tier_lock_drop(&direct->lock);
}

void tier_direct_destroy(tier_direct *direct) {
  tier_lock_settle(&direct->lock);
  for (size_t i = 0; i < direct->sizes.capacity; i++) {
    const tier_address_entry *entry = &direct->sizes.entries[i];
    if (entry->inverted)
      tier_level_one_release(direct->level, tier_address_of(entry), entry->value, 0);
  }
  tier_address_map_destroy(&direct->sizes);
}
