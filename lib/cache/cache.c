#include "lib/cache/cache.h"

#include "lib/base/clock.h"

enum {
  /* A first batch is small, so a thread pays little for each class that it barely uses. */
  FIRST_BATCH_BLOCKS = 20,
  FIRST_BATCH_BYTES = 1024,
  /* A full batch makes slow paths rare, yet stays in the CPU's first-level cache. */
  FULL_BATCH_BYTES = 32 * 1024,
  /* Bigger blocks get more bytes, or their lists would be too short to absorb a random walk. */
  BIG_BATCH_BLOCKS = 32,
  BIG_BATCH_BYTES = 256 * 1024,
  /* The list is for the blocks that are hot. Each end of it costs a mispredicted branch. */
  LIST_BLOCKS = 256,
  /* A magazine costs a page, so it is for batches that have as many bytes, and several blocks. */
  LEAST_MAGAZINE_BLOCKS = 4,
  LEAST_MAGAZINE_BYTES = TIER_MAGAZINE_SLOTS * sizeof(void *),
  /* A thread's first frees of a class that it has never allocated go home, not into its cache.
   * Reusing them would make it share cache lines with the thread that owns their neighbours. */
  STRAYS_SENT_HOME = 4,
  /* Past a 16th of a full batch, a class doubles once in as many slow paths as the heap has
   * threads. So the budget goes to threads that stay busy, and not to a crowd's bursts. A class
   * that has only been freed into waits the longest. */
  EAGER_PART = 16,
  LONGEST_WAIT = 64,
  /* After so many, a class of big blocks loses its capacity, so that none is shut out for long. */
  REFUSALS_BEFORE_EVICTION = 64,
  /* So many evictions in one tick of the clock mean that slow paths take some percent of the time.
   * The classes then earn twice their capacity, up to a limit that is lower for medium blocks,
   * which cost more to touch than to allocate. */
  EVICTIONS_TO_EARN = 8,
  MOST_EARNED = 8 * 1024 * 1024,
  MOST_EARNED_MEDIUM = 3 * 1024 * 1024
};

/* ---- How much a class may hold ---- */

static size_t first_batch(size_t size) {
  return tier_clamp(FIRST_BATCH_BYTES / (uint32_t)size, 1, FIRST_BATCH_BLOCKS);
}

static bool is_big(size_t size) { return size * BIG_BATCH_BLOCKS > FULL_BATCH_BYTES; }

static size_t full_batch(size_t size) {
  if (!is_big(size)) {
    return tier_min(FULL_BATCH_BYTES / (uint32_t)size, TIER_MAGAZINE_SLOTS);
  }
  return tier_clamp(BIG_BATCH_BYTES / (uint32_t)size, 1, BIG_BATCH_BLOCKS);
}

static bool fills_a_magazine(size_t size, size_t batch) {
  return batch >= LEAST_MAGAZINE_BLOCKS && batch * size >= LEAST_MAGAZINE_BYTES;
}

static size_t list_capacity(size_t size, size_t batch) {
  return is_big(size) ? batch : tier_min(2 * batch, tier_min(full_batch(size), LIST_BLOCKS));
}

static size_t bytes_for(size_t size, size_t batch) {
  return list_capacity(size, batch) * size +
         (fills_a_magazine(size, batch) ? batch * size + sizeof(tier_magazine) : 0);
}

static tier_big_classes *rivals_of(tier_cache *cache, size_t k) {
  return is_big(tier_class_size(k)) ? &cache->big[k >= TIER_SMALL_CLASSES] : NULL;
}

static bool set_granted(tier_cache *cache, size_t granted) {
  if (!tier_budget_change(cache->budget, cache->granted, granted)) return false;
  TIER_POKE(cache->granted, granted);
  return true;
}

/* ---- The list and the magazine ---- */

static size_t list_length(const tier_cache *cache, size_t k) {
  intptr_t count = TIER_PEEK(cache->classes[k].capacity) - TIER_PEEK(cache->bins->bin[k].room);
  return count > 0 ? (size_t)count : 0;
}

/* What `top` points into while a class has no magazine. */
static void *const no_slots[8];
#define NO_TOP ((void **)no_slots + 8)

/* A magazine is a page. */
static tier_magazine *magazine_of(const tier_loaded_ *loaded) {
  void **end = TIER_PEEK(loaded->end);
  return end == NO_TOP ? NULL : (tier_magazine *)tier_round_down((uintptr_t)(end - 1), TIER_PAGE);
}

tier_batch tier_cache_loaded(const tier_cache *cache, size_t k) {
  tier_magazine *magazine = magazine_of(&cache->loaded[k]);
  if (!magazine) return (tier_batch){NULL, 0};
  /* A pop that is about to fail may be below the first slot, and a running owner anywhere. */
  void **top = __atomic_load_n(&cache->loaded[k].top, __ATOMIC_ACQUIRE); /* see tier_push_sealed_ */
  size_t count = ((uintptr_t)top - (uintptr_t)magazine->slots) / sizeof(void *);
  return (tier_batch){magazine->slots, count <= TIER_MAGAZINE_SLOTS ? count : 0};
}

/* Without those that another thread has taken. */
static size_t loaded_count(const tier_cache *cache, size_t k) {
  return tier_minus(tier_cache_loaded(cache, k).count, TIER_PEEK(cache->classes[k].taken));
}

static void set_loaded(tier_loaded_ *loaded, void **top, void **end) {
  TIER_POKE(loaded->top, top);
  TIER_POKE(loaded->end, end);
}

size_t tier_cache_count(const tier_cache *cache, size_t k) {
  return list_length(cache, k) + loaded_count(cache, k);
}

static tier_chain list_of(const tier_cache *cache, size_t k) {
  return (tier_chain){cache->bins->bin[k].head, list_length(cache, k)};
}

static void set_list(tier_cache *cache, size_t k, tier_chain list, size_t capacity) {
  cache->bins->bin[k].head = list.head;
  TIER_POKE(cache->bins->bin[k].room, (intptr_t)(capacity - list.count));
  TIER_POKE(cache->classes[k].capacity, (uint16_t)capacity);
}

bool tier_cache_wants_magazine(const tier_cache *cache, size_t k) {
  return fills_a_magazine(tier_class_size(k), cache->classes[k].batch);
}

tier_magazine *tier_cache_unload(tier_cache *cache, size_t k) {
  tier_loaded_ *loaded = &cache->loaded[k];
  tier_magazine *magazine = magazine_of(loaded);
  if (!magazine) return NULL;
  magazine->count = loaded_count(cache, k);
  set_loaded(loaded, NO_TOP, NO_TOP);
  return magazine;
}

/* The magazines are put right first: a call may come from a replaced function of the C library as
 * soon as the gate is open. */
void tier_cache_reopen(tier_cache *cache) {
  for (size_t k = 1; k < TIER_CLASSES; k++) {
    tier_cache_class *class = &cache->classes[k];
    if (class->robbed) {
      tier_magazine *magazine = magazine_of(&cache->loaded[k]);
      magazine->slots[0] = class->disputed;
      TIER_POKE(cache->loaded[k].top, magazine->slots + loaded_count(cache, k));
    }
    class->robbed = false;
    TIER_POKE(class->taken, 0);
  }
  __atomic_signal_fence(__ATOMIC_SEQ_CST);
  TIER_POKE(cache->bins->gate, 0);
  cache->passes = 0;
}

bool tier_cache_load(tier_cache *cache, size_t k, tier_magazine *magazine) {
  const tier_cache_class *class = &cache->classes[k];
  if (magazine->count > class->batch) tier_cache_grow(cache, k, magazine->count);
  /* A source, or a replaced function of the C library, may have freed into the class meanwhile. */
  if (cache->loaded[k].end != NO_TOP || magazine->count > class->batch ||
      !tier_cache_wants_magazine(cache, k)) {
    return false;
  }
  set_loaded(&cache->loaded[k], magazine->slots + magazine->count, magazine->slots + class->batch);
  return true;
}

size_t tier_cache_link(tier_cache *cache, size_t k, tier_batch batch) {
  tier_cache_class *class = &cache->classes[k];
  tier_chain list = list_of(cache, k);
  size_t count = tier_min(tier_min(batch.count, class->batch), class->capacity - list.count);
  for (size_t i = batch.count - count; i < batch.count; i++) {
    tier_block_check(batch.blocks[i], cache->seal);
    tier_block_link(batch.blocks[i], list.head, cache->seal);
    list.head = batch.blocks[i];
  }
  set_list(cache, k, (tier_chain){list.head, list.count + count}, class->capacity);
  return batch.count - count;
}

void *tier_cache_take(tier_cache *cache, size_t k) {
  tier_chain list = list_of(cache, k);
  tier_loaded_ *loaded = &cache->loaded[k];
  cache->classes[k].used = true;
  if (list.head) {
    set_list(cache, k, (tier_chain){tier_block_unlink(list.head, cache->seal), list.count - 1},
             cache->classes[k].capacity);
    return list.head;
  }
  if (!loaded->top[-1]) return NULL;
  TIER_POKE(loaded->top, loaded->top - 1);
  return tier_block_unseal(*loaded->top, cache->seal);
}

bool tier_cache_put(tier_cache *cache, size_t k, void *block) {
  tier_loaded_ *loaded = &cache->loaded[k];
  cache->classes[k].used = true;
  if (cache->bins->bin[k].room > 0) {
    tier_chain list = list_of(cache, k);
    tier_block_link(block, list.head, cache->seal);
    set_list(cache, k, (tier_chain){block, list.count + 1}, cache->classes[k].capacity);
    return true;
  }
  if (loaded->top == loaded->end) return false;
  *loaded->top = tier_block_seal(block, cache->seal);
  TIER_POKE(loaded->top, loaded->top + 1);
  return true;
}

bool tier_cache_has_last(const tier_cache *cache, size_t k, const void *block) {
  bool in_magazine = TIER_PEEK(TIER_PEEK(cache->loaded[k].top)[-1]) == block;
  /* Behind a closed gate the magazine may be another thread's by now, with stale addresses. */
  __atomic_signal_fence(__ATOMIC_SEQ_CST);
  return (in_magazine && !TIER_PEEK(cache->bins->gate)) ||
         TIER_PEEK(cache->bins->bin[k].head) == block;
}

void *tier_cache_halve_list(tier_cache *cache, size_t k) {
  tier_chain newer = list_of(cache, k);
  tier_chain older =
      newer.count > 1 ? tier_chain_split(&newer, newer.count / 2, cache->seal) : newer;
  set_list(cache, k, older.head == newer.head ? TIER_NO_CHAIN : newer, cache->classes[k].capacity);
  return older.head;
}

/* ---- Growing and emptying ---- */

bool tier_cache_is_stray(tier_cache *cache, size_t k) {
  tier_cache_class *class = &cache->classes[k];
  bool stray = class->batch == 0 && class->strays < STRAYS_SENT_HOME;
  class->strays += stray;
  return stray;
}

bool tier_cache_grow(tier_cache *cache, size_t k, size_t at_least) {
  tier_cache_class *class = &cache->classes[k];
  size_t size = tier_class_size(k);
  size_t batch = class->batch ? 2 * (size_t) class->batch : first_batch(size);
  size_t share = tier_budget_share(cache->budget);
  batch = tier_min(tier_max(batch, at_least), full_batch(size));
  if (batch <= class->batch) return false;
  size_t wait =
      class->refills ? tier_min(TIER_PEEK(cache->budget->caches), LONGEST_WAIT) : LONGEST_WAIT;
  bool eager = batch <= full_batch(size) / EAGER_PART || !class->batch || at_least > class->batch;
  if (!eager && ++class->waits < wait) return false;
  class->waits = 0;
  size_t more = bytes_for(size, batch) - bytes_for(size, class->batch);
  tier_big_classes *big = rivals_of(cache, k);
  /* One class may have a block of any size. */
  if (big && big->granted > 0 &&
      big->granted + more >
          tier_max(big->earned, tier_budget_big_share(cache->budget, k >= TIER_SMALL_CLASSES))) {
    big->refusals += big->refusals < REFUSALS_BEFORE_EVICTION;
    return false;
  }
  /* A quarter of the share is kept for the first batches of small blocks. */
  if (big || class->batch) share -= share / 4;
  if (cache->granted + more > share || !set_granted(cache, cache->granted + more)) return false;
  if (big) big->granted += more;
  class->batch = (uint16_t)batch;
  set_list(cache, k, list_of(cache, k), list_capacity(size, batch));
  tier_magazine *magazine = magazine_of(&cache->loaded[k]);
  if (magazine) set_loaded(&cache->loaded[k], cache->loaded[k].top, magazine->slots + batch);
  return true;
}

/* Both are let go of before the sink has them, so a fork never finds a block in two places. */
void tier_cache_flush_class(tier_cache *cache, size_t k, tier_cache_sink *sink) {
  void *list = cache->bins->bin[k].head;
  set_list(cache, k, TIER_NO_CHAIN, list_capacity(tier_class_size(k), cache->classes[k].batch));
  tier_magazine *magazine = tier_cache_unload(cache, k);
  sink(cache, k, list, magazine ? tier_magazine_batch(magazine) : (tier_batch){NULL, 0});
  if (magazine) magazine->count = 0;
  tier_depot_put(cache->depot, k, magazine);
}

static void shut(tier_cache *cache, size_t k) {
  tier_cache_class *class = &cache->classes[k];
  tier_big_classes *big = rivals_of(cache, k);
  if (big) big->granted -= bytes_for(tier_class_size(k), class->batch);
  class->batch = 0;
}

static bool earns_more(tier_big_classes *big, size_t most) {
  int64_t now = tier_clock_milliseconds();
  big->evictions = now == big->tick ? big->evictions + 1 : 0;
  big->tick = now;
  if (big->evictions < EVICTIONS_TO_EARN || big->earned == most) return false;
  big->earned = tier_min(2 * big->granted, most);
  big->evictions = 0;
  return true;
}

void tier_cache_keep_to_share(tier_cache *cache, size_t k, tier_cache_sink *sink) {
  if (cache->granted > tier_budget_share(cache->budget)) tier_cache_reset(cache, sink);
  tier_big_classes *big = rivals_of(cache, k);
  if (!big || big->refusals < REFUSALS_BEFORE_EVICTION || big->granted == 0) return;
  big->refusals = 0;
  if (earns_more(big, k < TIER_SMALL_CLASSES ? MOST_EARNED : MOST_EARNED_MEDIUM)) return;
  size_t victim = big->evicted;
  do {
    victim = (victim + 1) % TIER_CLASSES;
  } while (cache->classes[victim].batch == 0 || rivals_of(cache, victim) != big);
  big->evicted = (uint8_t)victim;
  set_granted(cache,
              cache->granted - bytes_for(tier_class_size(victim), cache->classes[victim].batch));
  shut(cache, victim);
  tier_cache_flush_class(cache, victim, sink);
}

static void empty(tier_cache *cache, bool keep_used, tier_cache_sink *sink) {
  size_t granted = 0;
  for (size_t k = 1; k < TIER_CLASSES; k++) {
    tier_cache_class *class = &cache->classes[k];
    if (class->batch == 0) continue;
    if (!keep_used || !class->used) shut(cache, k);
    class->used = false;
    granted += bytes_for(tier_class_size(k), class->batch);
    tier_cache_flush_class(cache, k, sink);
  }
  set_granted(cache, granted);
  for (size_t i = 0; i < 2; i++)
    cache->big[i].earned = tier_min(cache->big[i].earned, cache->big[i].granted);
}

void tier_cache_flush(tier_cache *cache, tier_cache_sink *sink) { empty(cache, true, sink); }
void tier_cache_reset(tier_cache *cache, tier_cache_sink *sink) { empty(cache, false, sink); }

void tier_cache_clear(tier_cache *cache) {
  for (size_t k = 0; k < TIER_CLASSES; k++) {
    cache->classes[k] = (tier_cache_class){.refills = cache->classes[k].refills};
    set_loaded(&cache->loaded[k], NO_TOP, NO_TOP);
    cache->bins->bin[k].room = 0;
    if (k) cache->bins->bin[k].head = NULL;
  }
  set_granted(cache, 0);
  cache->big[0] = cache->big[1] = (tier_big_classes){0};
  tier_cache_reopen(cache);
  cache->busy = false;
}
