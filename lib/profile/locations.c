#include "lib/profile/locations.h"

#include "lib/base/os.h"

enum { FIRST_CAPACITY = 256 };

static void insert(tier_locations *locations, uintptr_t address) {
  for (size_t i = address * 0x9e3779b97f4a7c15U >> 32;; i++) {
    tier_location *place = &locations->items[i & (locations->capacity - 1)];
    if (place->address && place->address != address) continue;
    locations->count += !place->address;
    place->address = address;
    return;
  }
}

bool tier_locations_add(tier_locations *locations, uintptr_t address) {
  if (2 * locations->count >= locations->capacity) {
    tier_locations larger = {.capacity = tier_max(2 * locations->capacity, FIRST_CAPACITY)};
    larger.items = tier_os_map_sparse(larger.capacity * sizeof(tier_location), false);
    if (!larger.items) return false;
    for (size_t i = 0; i < locations->capacity; i++) {
      if (locations->items[i].address) insert(&larger, locations->items[i].address);
    }
    tier_locations_destroy(locations);
    *locations = larger;
  }
  insert(locations, address);
  return true;
}

/* Shell's sort, since qsort may allocate. */
void tier_locations_sort(tier_locations *locations) {
  tier_location *items = locations->items;
  size_t count = 0;
  for (size_t i = 0; i < locations->capacity; i++) {
    if (items[i].address) items[count++] = items[i];
  }
  for (size_t gap = count; gap > 1;) {
    gap = gap / 3 + 1;
    for (size_t i = gap; i < count; i++) {
      uintptr_t address = items[i].address;
      size_t j = i;
      for (; j >= gap && items[j - gap].address > address; j -= gap) {
        items[j].address = items[j - gap].address;
      }
      items[j].address = address;
    }
  }
}

size_t tier_locations_find(const tier_locations *locations, uintptr_t address) {
  size_t low = 0;
  for (size_t high = locations->count; low < high;) {
    size_t middle = (low + high) / 2;
    if (locations->items[middle].address < address) {
      low = middle + 1;
    } else {
      high = middle;
    }
  }
  return low;
}

void tier_locations_destroy(tier_locations *locations) {
  if (!locations->items) return;
  tier_os_unmap_sparse(locations->items, locations->capacity * sizeof(tier_location), false);
}
