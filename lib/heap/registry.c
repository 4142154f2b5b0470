#include "lib/heap/registry.h"

#include "lib/base/os.h"

/* A fork leaves it whole at any point, as it does the threads' records: each change shows with one
 * store, and at worst a slot or a record is never used again. */
tier_lock tier_registry_lock = TIER_LOCK_INITIALIZER(true, NULL);

typedef struct entry {
  tier_core *core;
  size_t next_free; /* slot, or 0 */
} entry;

static entry first_entries[8]; /* most programs need no more */
static entry *entries = first_entries;
static size_t capacity = sizeof first_entries / sizeof *first_entries;
static size_t end = 1;
static size_t first_free;

static bool grow(void) {
  entry *old = entries;
  size_t old_capacity = capacity;
  size_t larger = tier_max(2 * capacity, TIER_PAGE / sizeof(entry));
  entry *moved = tier_os_map(larger * sizeof(entry), 1);
  if (!moved) return false;
  for (size_t slot = 0; slot < capacity; slot++) moved[slot] = old[slot];
  tier_order_for_fork();
  entries = moved;
  tier_order_for_fork();
  capacity = larger;
  tier_order_for_fork();
  if (old != first_entries) tier_os_unmap(old, old_capacity * sizeof(entry));
  return true;
}

bool tier_registry_add(tier_core *core) {
  if (first_free) {
    core->slot = first_free;
    first_free = entries[first_free].next_free;
  } else {
    if (end == capacity && !grow()) return false;
    core->slot = end++;
  }
  tier_order_for_fork();
  entries[core->slot].core = core;
  return true;
}

void tier_registry_remove(tier_core *core) {
  entries[core->slot] = (entry){NULL, first_free};
  tier_order_for_fork();
  first_free = core->slot;
}

tier_core *tier_registry_at(size_t slot) { return entries[slot].core; }
size_t tier_registry_end(void) { return end; }
