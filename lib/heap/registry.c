#include "lib/heap/registry.h"

#include <string.h>

#include "lib/base/os.h"

tier_lock tier_registry_lock = TIER_LOCK_INITIALIZER(true);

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
  size_t larger = tier_max(2 * capacity, TIER_PAGE / sizeof(entry));
  entry *moved = tier_os_map(larger * sizeof(entry), 1);
  if (!moved) return false;
  memcpy(moved, entries, capacity * sizeof(entry));
  if (entries != first_entries) tier_os_unmap(entries, capacity * sizeof(entry));
  entries = moved;
  capacity = larger;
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
  entries[core->slot].core = core;
  return true;
}

void tier_registry_remove(tier_core *core) {
  entries[core->slot] = (entry){NULL, first_free};
  first_free = core->slot;
}

tier_core *tier_registry_at(size_t slot) { return entries[slot].core; }
size_t tier_registry_end(void) { return end; }
