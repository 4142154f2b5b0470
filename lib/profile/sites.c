/* Each change is made by one store of something complete, so a fork at any moment leaves the child
 * nothing to repair. */
#include "lib/profile/sites.h"

#include "lib/base/chars.h"
#include "lib/base/lock.h"
#include "lib/base/os.h"

/* Room for a few hundred sites. */
#define BLOCK_SIZE (128 * TIER_KIB)

typedef struct block {
  size_t used;
} block;

static block *current;
static tier_site *root;
static tier_site *newest;

static tier_site *carve(size_t size) {
  if (!current || current->used + size > BLOCK_SIZE) {
    block *fresh = tier_os_map_sparse(BLOCK_SIZE, false);
    if (!fresh) return NULL;
    fresh->used = sizeof *fresh;
    tier_order_for_fork();
    current = fresh;
  }
  current->used += size;
  return (tier_site *)((char *)current + current->used - size);
}

static uint64_t mix(uint64_t hash, uint64_t word) {
  hash = (hash ^ word) * 0x9e3779b97f4a7c15U;
  return hash ^ hash >> 32;
}

static bool matches(const tier_site *site, const char *name, const uintptr_t *frames,
                    size_t depth) {
  if (site->depth != depth) return false;
  for (size_t i = 0; i < depth; i++) {
    if (site->frames[i] != frames[i]) return false;
  }
  return tier_chars_equal(site->heap_name, name);
}

tier_site *tier_sites_intern(const char *heap_name, const uintptr_t *frames, size_t depth) {
  uint64_t hash = 0;
  for (const char *c = heap_name; *c; c++) hash = mix(hash, (unsigned char)*c);
  for (size_t i = 0; i < depth; i++) hash = mix(hash, frames[i]);

  tier_site **place = &root;
  for (uint64_t path = hash; *place; path >>= 2) {
    if ((*place)->hash == hash && matches(*place, heap_name, frames, depth)) return *place;
    place = &(*place)->children[path % 4];
  }

  tier_site *site = carve(sizeof *site + depth * sizeof *frames);
  if (!site) return NULL;
  site->older = newest;
  site->hash = hash;
  tier_chars_append(site->heap_name, sizeof site->heap_name, heap_name);
  site->depth = depth;
  for (size_t i = 0; i < depth; i++) {
    site->frames[i] = frames[i];
    TIER_KEEP_LOOP(i);
  }
  /* Release: readers see it whole. The list is first, so that no site is found but not listed. */
  __atomic_store_n(&newest, site, __ATOMIC_RELEASE);
  __atomic_store_n(place, site, __ATOMIC_RELEASE);
  return site;
}

tier_site *tier_sites_newest(void) { return __atomic_load_n(&newest, __ATOMIC_ACQUIRE); }
