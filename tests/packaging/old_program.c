/* Built against the headers of each earlier release, which must never be edited, and run on today's
 * library. It uses each inline path, and each struct that passes between a program and the library.
 */
#include <errno.h>
#include <pthread.h>
#include <string.h>
#include <tieralloc/tieralloc.h>

#include "tests/support/require.h"

TIER_DECLARE(nodes, .name = "nodes")
TIER_DEFINE(nodes)
TIER_DECLARE(lone, .single_client = true, .classic = true)
TIER_DEFINE(lone)

enum { COUNT = 3000, THREADS = 3 };

/* Every small class, and a few larger blocks. */
static size_t size_at(size_t i) { return i % 500 == 499 ? i * 400 : i % 2 ? i * 11 : i % 200 + 1; }

/* Blocks that the inline code and the library put in different classes would overlap. */
#define CHURN(make, drop) \
  for (int round = 0; round < 2; round++) { \
    unsigned char *blocks[COUNT]; \
    for (size_t i = 0; i < COUNT; i++) { \
      size_t n = size_at(i); \
      REQUIRE((blocks[i] = (make)) != NULL); \
      memset(blocks[i], (int)i, n); \
    } \
    for (size_t i = 0; i < COUNT; i++) { \
      size_t n = size_at(i); \
      unsigned char *p = blocks[i]; \
      REQUIRE(p[0] == (unsigned char)i && p[n - 1] == (unsigned char)i); \
      drop; \
    } \
  }

static void *churn_shared(void *heap) {
  CHURN(tier_alloc(n), tier_free(p, n))
  CHURN(nodes_alloc_aligned(n, 32), nodes_free_aligned(p, n, 32))
  CHURN(tier_heap_alloc(heap, n), tier_heap_free(heap, p, n))
  return NULL;
}

static void require_empty(tier_heap *heap, const char *name) {
  static struct {
    tier_stats stats;
    char after[64];
  } room;
  char text[256];
  memset(&room, 1, sizeof room);
  tier_heap_stats(heap, &room.stats);
  REQUIRE(room.after[0] == 1 && strcmp(room.stats.name, name) == 0);
  REQUIRE(room.stats.in_use == 0 && room.stats.peak_held > 0);
  REQUIRE(room.stats.held == room.stats.cached + room.stats.depot + room.stats.pool);
  REQUIRE(tier_stats_format(&room.stats, 1, TIER_FORMAT_JSON, text, sizeof text) > 0);
  REQUIRE(strstr(text, name));
}

static void *acquire(void *balance, size_t size, size_t alignment) {
  void *p = NULL;
  if (posix_memalign(&p, alignment < 16 ? 16 : alignment, size) == 0) *(size_t *)balance += size;
  return p;
}

static void release(void *balance, void *p, size_t size) {
  *(size_t *)balance -= size;
  free(p);
}

static bool give_up(void *calls, tier_heap *heap, size_t n) {
  (void)heap, (void)n;
  ++*(int *)calls;
  return false;
}

/* What follows the structs is not zero, so a library that read its own, longer ones would show. */
static void own_source_and_limit(void) {
  struct {
    tier_source source;
    char after_source[64];
    tier_policy policy;
    char after_policy[64];
  } room;
  size_t balance = 0;
  int calls = 0;
  memset(&room, 0xFF, sizeof room);
  room.source = (tier_source){.acquire = acquire, .release = release, .context = &balance};
  room.policy = (tier_policy){.source = &room.source, .limit = 16 << 20};
  tier_heap *heap = tier_heap_create(&room.policy);
  REQUIRE(heap && tier_heap_alloc(heap, 100) && balance > 0);
  tier_heap_set_oom_handler(heap, (tier_oom_handler){give_up, &calls});
  REQUIRE(!tier_heap_alloc(heap, 32 << 20) && errno == ENOMEM && calls == 1);
  tier_heap_destroy(heap);
  REQUIRE(balance == 0);
}

int main(void) {
  tier_heap *heap = tier_heap_create(&(tier_policy){.name = "made"});
  pthread_t threads[THREADS];
  REQUIRE(heap && tier_configure("cache_cap", "8M") && tier_setting("cache_cap") == 8 << 20);
  for (int t = 0; t < THREADS; t++) REQUIRE(!pthread_create(&threads[t], NULL, churn_shared, heap));
  CHURN(tier_single_alloc_zeroed(n), tier_single_free(p, n))
  CHURN(lone_alloc(n), lone_free(p, n))
  for (int i = 0; i < 20; i++) tier_trim(); /* it empties caches under the old inline code */
  for (int t = 0; t < THREADS; t++) REQUIRE(!pthread_join(threads[t], NULL));
  require_empty(heap, "made");
  require_empty(nodes_heap(), "nodes");
  require_empty(tier_single_heap(), "single");
  tier_heap_destroy(heap);
  own_source_and_limit();
  printf("%s %s\n", TIER_VERSION, tier_version());
  return 0;
}
