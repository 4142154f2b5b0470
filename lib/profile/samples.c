/* The truth is in the slabs: a node there is a sample just when it has an address. Everything else
 * can be made again from that, which is how the table grows, and how the child of a fork mends what
 * another thread left half done. */
#include "lib/profile/samples.h"

#include "lib/base/lock.h"
#include "lib/base/os.h"
#include "lib/profile/unwind.h"

enum {
  SLAB_NODES = 1023,   /* 64 KiB */
  FIRST_CHAINS = 1024, /* a filter of 8 KiB, for 256 MiB at the usual rate */
  HEAP_LIST_BITS = 9,  /* so that destroying a heap seldom passes another's samples */
};

typedef struct tier_sample_node {
  const void *address;
  const void *heap;
  tier_sample sample;
  struct tier_sample_node *next; /* in its chain, or among the free nodes */
  struct tier_sample_node *next_of_heap;
  struct tier_sample_node **link_of_heap; /* points at this node */
} node;

typedef struct slab {
  struct slab *older;
  size_t used;
  node nodes[SLAB_NODES];
} slab;

static tier_sample_table no_table = {.filter = {0}};
tier_sample_table *tier_samples_table = &no_table;
size_t tier_samples_count;
uint64_t tier_samples_live_bytes;

static bool is_open;
static slab *slabs;
static node *free_nodes;
static node *heap_lists[1 << HEAP_LIST_BITS];

static void repair(tier_lock *lock);
static tier_lock lock = TIER_LOCK_INITIALIZER(true, repair);

static size_t chain_count(const tier_sample_table *table) {
  return table->chains ? table->mask + 1 : 0;
}

static node **list_of(const void *heap) {
  return &heap_lists[(uintptr_t)heap * 0x9e3779b97f4a7c15U >> (64 - HEAP_LIST_BITS)];
}

static void refresh_filter(tier_sample_table *table, size_t index) {
  uint64_t word = 0;
  for (node *n = table->chains[index]; n; n = n->next) {
    word |= UINT64_C(1) << tier_samples_bit(n->address);
  }
  TIER_POKE(table->filter[index], word);
}

static void count_in_use(const tier_sample *sample, int sign) {
  tier_weight *total = &sample->site->in_use;
  TIER_POKE(total->bytes, total->bytes + sign * sample->weight.bytes);
  TIER_POKE(total->parts, total->parts + sign * sample->weight.parts);
  TIER_POKE(tier_samples_live_bytes, tier_samples_live_bytes + sign * sample->weight.bytes);
  TIER_POKE(tier_samples_count, tier_samples_count + sign);
}

static void chain(tier_sample_table *table, node *n) {
  size_t index = tier_samples_index(table, n->address);
  n->next = table->chains[index];
  table->chains[index] = n;
  TIER_POKE(table->filter[index], table->filter[index] | UINT64_C(1)
                                                             << tier_samples_bit(n->address));
}

static void link_node(node *n) {
  chain(tier_samples_table, n);
  n->link_of_heap = list_of(n->heap);
  n->next_of_heap = *n->link_of_heap;
  if (n->next_of_heap) n->next_of_heap->link_of_heap = &n->next_of_heap;
  *n->link_of_heap = n;
  count_in_use(&n->sample, 1);
}

static void free_node(node *n) {
  n->address = NULL;
  n->next = free_nodes;
  free_nodes = n;
}

/* The filter only gains bits here, for other threads of the child may be reading it. */
static void repair(tier_lock *unused) {
  (void)unused;
  tier_sample_table *table = tier_samples_table;
  for (size_t i = 0; i < chain_count(table); i++) TIER_POKE(table->chains[i], NULL);
  for (size_t i = 0; i < 1 << HEAP_LIST_BITS; i++) TIER_POKE(heap_lists[i], NULL);
  for (tier_site *site = tier_sites_newest(); site; site = site->older) {
    TIER_POKE(site->in_use.bytes, 0);
    TIER_POKE(site->in_use.parts, 0);
  }
  TIER_POKE(tier_samples_live_bytes, 0);
  free_nodes = NULL;
  size_t counted = tier_samples_count; /* it never dips, or frees would stop looking */
  for (slab *s = slabs; s; s = s->older) {
    for (node *n = s->nodes; n < s->nodes + s->used; n++) (n->address ? link_node : free_node)(n);
  }
  TIER_POKE(tier_samples_count, tier_samples_count - counted);
}

/* Without the memory for this, the chains just get longer. */
static void grow(void) {
  size_t count = tier_max(2 * chain_count(tier_samples_table), FIRST_CHAINS);
  tier_sample_table *table =
      tier_os_map_sparse(sizeof *table + count * (sizeof(uint64_t) + sizeof(node *)), false);
  if (!table) return;
  table->mask = count - 1;
  table->chains = (node **)(table->filter + count);
  for (slab *s = slabs; s; s = s->older) {
    for (node *n = s->nodes; n < s->nodes + s->used; n++) {
      if (n->address) chain(table, n);
    }
  }
  __atomic_store_n(&tier_samples_table, table, __ATOMIC_RELEASE); /* see tier_samples_may_have */
}

static node *take_node(void) {
  node *n = free_nodes;
  if (n) {
    free_nodes = n->next;
    return n;
  }
  if (!slabs || slabs->used == SLAB_NODES) {
    slab *fresh = tier_os_map_sparse(sizeof *fresh, false);
    if (!fresh) return NULL;
    fresh->older = slabs;
    tier_order_for_fork();
    slabs = fresh;
  }
  return &slabs->nodes[slabs->used++];
}

static void insert(const void *heap, const void *p, const tier_sample *sample) {
  if (2 * tier_samples_count >= chain_count(tier_samples_table)) grow();
  node *n = tier_samples_table->chains ? take_node() : NULL;
  if (!n) return;
  n->heap = heap;
  n->sample = *sample;
  tier_order_for_fork();
  n->address = p;
  link_node(n);
}

static bool remove_node(const void *heap, const void *p, tier_sample *sample) {
  tier_sample_table *table = tier_samples_table;
  if (!table->chains) return false;
  size_t index = tier_samples_index(table, p);
  node **link = &table->chains[index];
  while (*link && ((*link)->address != p || (*link)->heap != heap)) link = &(*link)->next;
  node *n = *link;
  if (!n) return false;
  *link = n->next;
  *n->link_of_heap = n->next_of_heap;
  if (n->next_of_heap) n->next_of_heap->link_of_heap = n->link_of_heap;
  *sample = n->sample;
  free_node(n);
  refresh_filter(table, index);
  count_in_use(sample, -1);
  return true;
}

void tier_samples_open(void) {
  tier_lock_take(&lock);
  is_open = true;
  tier_lock_drop(&lock);
}

bool tier_samples_close_if_empty(void) {
  tier_lock_take(&lock);
  bool empty = tier_samples_count == 0;
  if (empty) is_open = false;
  tier_lock_drop(&lock);
  return empty;
}

void tier_samples_add(const void *heap, const char *heap_name, const void *p, tier_weight weight,
                      const void *caller) {
  uintptr_t frames[TIER_SITE_MAX_DEPTH];
  tier_lock_depth++; /* the unwinder calls the C library, and a malloc from there is not sampled */
  size_t depth = tier_unwind(caller, frames, TIER_SITE_MAX_DEPTH);
  tier_lock_depth--;
  tier_lock_take(&lock);
  tier_site *site = is_open ? tier_sites_intern(heap_name, frames, depth) : NULL;
  if (site) {
    TIER_POKE(site->allocated.bytes, site->allocated.bytes + weight.bytes);
    TIER_POKE(site->allocated.parts, site->allocated.parts + weight.parts);
    insert(heap, p, &(tier_sample){site, weight});
  }
  tier_lock_drop(&lock);
}

bool tier_samples_remove(const void *heap, const void *p, tier_sample *sample) {
  tier_lock_take(&lock);
  bool found = remove_node(heap, p, sample);
  tier_lock_drop(&lock);
  return found;
}

void tier_samples_restore(const void *heap, const void *p, const tier_sample *sample) {
  tier_lock_take(&lock);
  if (is_open) insert(heap, p, sample);
  tier_lock_drop(&lock);
}

void tier_samples_remove_heap(const void *heap) {
  if (TIER_PEEK(tier_samples_count) == 0) return;
  tier_lock_take(&lock);
  for (node *n = *list_of(heap), *next; n; n = next) {
    next = n->next_of_heap;
    tier_sample sample;
    if (n->heap == heap) remove_node(heap, n->address, &sample);
  }
  tier_lock_drop(&lock);
}
