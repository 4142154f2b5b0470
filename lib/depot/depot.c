#include "lib/depot/depot.h"

static bool is_shared(const tier_depot *depot) { return depot->arena->lock.shared; }

/* Relaxed: the counts are hints and statistics. The stacks alone hand blocks over. */
static void count(tier_depot *depot, size_t k, size_t blocks) {
  tier_add(&depot->classes[k].blocks, blocks, is_shared(depot));
  tier_add(&depot->bytes, blocks * tier_class_size(k), is_shared(depot));
}

static void count_retries(tier_depot *depot, size_t k, size_t retries) {
  if (retries) __atomic_fetch_add(&depot->classes[k].retries, retries, __ATOMIC_RELAXED);
}

static void push(tier_depot *depot, size_t k, tier_stack *stack, tier_magazine *magazine) {
  size_t retries = 0;
  tier_stack_push(stack, (tier_stack_entry *)magazine, is_shared(depot) ? &retries : NULL);
  count_retries(depot, k, retries);
}

static tier_magazine *pop(tier_depot *depot, size_t k, tier_stack *stack) {
  size_t retries = 0;
  tier_stack_entry *entry = tier_stack_pop(stack, is_shared(depot) ? &retries : NULL);
  count_retries(depot, k, retries);
  return (tier_magazine *)entry;
}

void tier_depot_put(tier_depot *depot, size_t k, tier_magazine *magazine) {
  if (!magazine) return;
  if (magazine->count) count(depot, k, magazine->count);
  push(depot, k, magazine->count ? &depot->classes[k].full : &depot->empty, magazine);
}

tier_magazine *tier_depot_take(tier_depot *depot, size_t k) {
  tier_magazine *magazine = pop(depot, k, &depot->classes[k].full);
  if (magazine) count(depot, k, -magazine->count);
  return magazine;
}

tier_magazine *tier_depot_take_empty(tier_depot *depot) {
  tier_magazine *magazine = pop(depot, 0, &depot->empty);
  if (magazine) return magazine;
  tier_magazine *ledger = pop(depot, 0, &depot->ledgers);
  if (!ledger) return tier_arena_alloc_page(depot->arena);
  if (ledger->count == 0) return ledger;
  magazine = ledger->slots[--ledger->count];
  push(depot, 0, &depot->ledgers, ledger);
  return magazine;
}

/* A purged magazine cannot hold a link, so its address goes in a ledger. */
bool tier_depot_purge(tier_depot *depot) {
  tier_magazine *magazine = pop(depot, 0, &depot->empty);
  if (!magazine) return false;
  tier_magazine *ledger = pop(depot, 0, &depot->ledgers);
  if (ledger && ledger->count < TIER_MAGAZINE_SLOTS) {
    tier_magazine_purge(magazine);
    ledger->slots[ledger->count++] = magazine;
    magazine = NULL;
  }
  if (ledger) push(depot, 0, &depot->ledgers, ledger);
  if (magazine) push(depot, 0, &depot->ledgers, magazine);
  return true;
}
