/* Usage: limits SUBJECT SCENARIO
 * The settings `limit` and `soft_limit`. operations_check.sh gives each scenario its variables. */
#include <errno.h>
#include <pthread.h>
#include <unistd.h>

#include "tests/operations/subject.h"
#include "tests/support/random.h"
#include "tests/support/require.h"
#include "tests/support/self.h"
#include "tests/support/stamp.h"

#define LIMIT (64 * MiB)

enum { MOST_BLOCKS = 1 << 21 };

static void *blocks[MOST_BLOCKS];
static size_t count;
static const size_t sizes[] = {96, 3072, 98304, MiB, 96};

/* Returns the bytes that it got: `bytes`, or less if the heap refused. */
static size_t take(size_t size, size_t bytes) {
  size_t got = 0;
  for (errno = 0; got < bytes && (blocks[count] = the.alloc(size)); got += size) {
    memset(blocks[count], 1, size);
    REQUIRE(++count < MOST_BLOCKS);
  }
  REQUIRE(got >= bytes || errno == ENOMEM);
  return got;
}

static void free_all(size_t size) {
  while (count > 0) the.free(blocks[--count], size);
}

static void is_shown(const char *field, size_t value) {
  static char text[1 << 16];
  char json[64], prometheus[96];
  snprintf(json, sizeof json, "\"%s\":%zu", field, value);
  snprintf(prometheus, sizeof prometheus, "\ntieralloc_%s_bytes{heap=\"default\"} %zu\n", field,
           value);
  REQUIRE(tier_stats_format(subject_stats(), 1, TIER_FORMAT_JSON, text, sizeof text) < sizeof text);
  REQUIRE(strstr(text, json));
  tier_stats_format(subject_stats(), 1, TIER_FORMAT_PROMETHEUS, text, sizeof text);
  REQUIRE(strstr(text, prometheus));
  tier_stats_format(subject_stats(), 1, TIER_FORMAT_TEXT, text, sizeof text);
  REQUIRE(strstr(text, field));
}

/* ---- The limit ---- */

/* Each size gets nearly all of the limit, though the one before has just had it. */
static void refuses_and_recovers(void) {
  REQUIRE(subject_stats()->limit == LIMIT && tier_setting("limit") == LIMIT);
  is_shown("limit", LIMIT);
  for (size_t i = 0; i < sizeof sizes / sizeof *sizes; i++) {
    REQUIRE_AT_MOST(LIMIT * 85 / 100, take(sizes[i], 2 * LIMIT));
    the.free(blocks[--count], sizes[i]);
    REQUIRE(take(sizes[i], 1) == sizes[i]);
    free_all(sizes[i]);
  }
  REQUIRE(take(LIMIT + 1, 1) == 0);
  REQUIRE(take(LIMIT * 9 / 10, 1) > 0);
  REQUIRE(!the.realloc(blocks[0], LIMIT * 9 / 10, 2 * LIMIT) && errno == ENOMEM);
  REQUIRE(has_stamp(blocks[0], LIMIT * 9 / 10, 0x0101010101010101));
  REQUIRE_AT_MOST(subject_stats()->peak_held, LIMIT);
}

/* As on glibc. The block has a colour that its new size cannot have, so it would rather move. */
static void shrinks_when_full(void) {
  void *big[8];
  for (size_t i = 0; i < 8; i++) big[i] = memset(the.alloc(200 * KiB), 1, 200 * KiB);
  take(40 * KiB, 2 * LIMIT);
  for (size_t i = 0; i < 8; i++) {
    void *shrunk = the.realloc(big[i], 200 * KiB, 40 * KiB);
    REQUIRE(shrunk && has_stamp(shrunk, 40 * KiB, 0x0101010101010101));
    take(40 * KiB, LIMIT);
  }
}

static void fill_cache(void) {
  for (size_t size = 64; size <= 256 * KiB; size *= 2) {
    take(size, MiB);
    free_all(size);
  }
}

static void gathers_from_sleeping_threads(void) {
  for (int i = 0; i < 16; i++) on_thread_that_sleeps(fill_cache);
  REQUIRE_AT_MOST(4 * MiB, subject_stats()->cached);
  REQUIRE_AT_MOST(LIMIT * 85 / 100, take(3072, 2 * LIMIT));
  REQUIRE_AT_MOST(subject_stats()->cached, 64 * KiB);
}

static void *press(void *seed) {
  uint64_t random = (uintptr_t)seed;
  size_t **own = (size_t **)blocks + random * 4096, refused = 0;
  for (size_t i = 0; i < 8000; i++) {
    size_t **slot = &own[random_below(&random, 4096)], size = 8 + random_below(&random, 60000);
    if (*slot) the.free(*slot, **slot);
    if ((*slot = the.alloc(size))) **slot = size;
    refused += !*slot;
  }
  return (void *)refused;
}

static void holds_against_threads(void) {
  pthread_t threads[4];
  size_t refused = 0;
  for (size_t i = 0; i < 4; i++) REQUIRE(!pthread_create(&threads[i], NULL, press, (void *)i));
  for (size_t i = 0; i < 4; i++) {
    void *result;
    pthread_join(threads[i], &result);
    refused += (size_t)result;
  }
  REQUIRE(refused > 0);
  REQUIRE_AT_MOST(LIMIT * 3 / 4, subject_stats()->in_use);
  REQUIRE_AT_MOST(subject_stats()->peak_held, LIMIT);
}

static void changes_at_run_time(void) {
  is_shown("limit", 0);
  REQUIRE(take(3072, 2 * LIMIT) >= 2 * LIMIT);
  REQUIRE(tier_configure("limit", "64M")); /* under what is live */
  is_shown("limit", LIMIT);
  size_t held = subject_stats()->held;
  REQUIRE(take(3072, 4 * LIMIT) < LIMIT);
  REQUIRE_AT_MOST(subject_stats()->held, held);
  free_all(3072);
  size_t got = take(3072, 4 * LIMIT);
  REQUIRE_AT_MOST(LIMIT * 85 / 100, got);
  REQUIRE_AT_MOST(got, LIMIT);
  REQUIRE(tier_configure("limit", "128M"));
  REQUIRE_AT_MOST(LIMIT * 85 / 100, take(3072, 4 * LIMIT));
  REQUIRE(!tier_configure("limit", "plenty") && subject_stats()->limit == 2 * LIMIT);
  REQUIRE(tier_configure("limit", "off"));
  REQUIRE(take(3072, LIMIT) >= LIMIT && subject_stats()->limit == 0);
}

static void spares_other_heaps(void) {
  tier_heap *heap = tier_heap_create(NULL);
  REQUIRE(tier_heap_alloc(heap, 2 * LIMIT));
  /* The other process-wide heap has the same limit, to itself. */
  REQUIRE(take(LIMIT * 3 / 4, 1) && tier_single_alloc(LIMIT * 3 / 4) &&
          !tier_single_alloc(LIMIT / 2));
}

/* ---- The soft limit ---- */

/* Frees blocks from the end until `keep` are left, and returns the most that one free gave back. */
static size_t free_watching(size_t size, size_t keep) {
  size_t most = 0;
  for (uint64_t before = subject_stats()->given_back; count > keep;) {
    the.free(blocks[--count], size);
    uint64_t after = subject_stats()->given_back;
    if (after - before > most) most = after - before;
    before = after;
  }
  return most;
}

static void calls_bring_rss_down_to(long goal) {
  for (int i = 0; self_rss() > goal; i++) {
    REQUIRE(i < 20000); /* it only keeps a failure from being a hang */
    uint64_t given_back = subject_stats()->given_back;
    void *p = the.alloc(600000);
    REQUIRE_AT_MOST(subject_stats()->given_back - given_back, 8 * MiB);
    the.free(p, 600000);
    usleep(500);
  }
}

/* With decay off, so nothing but the soft limit gives memory back. */
static void gives_back_at_once(void) {
  memset(blocks, 0, sizeof blocks);
  long before = self_rss();
  REQUIRE(subject_stats()->soft_limit == LIMIT && subject_stats()->limit == 0);
  is_shown("soft_limit", LIMIT);
  for (size_t i = 0; i < sizeof sizes / sizeof *sizes - 1; i++) {
    REQUIRE(take(sizes[i], 5 * LIMIT / 2) >= 5 * LIMIT / 2);
    size_t keep = 3 * LIMIT / 2 / sizes[i];
    while (count > keep + 4000) the.free(blocks[--count], sizes[i]);
    REQUIRE_AT_MOST(free_watching(sizes[i], keep), 8 * MiB);
    REQUIRE_AT_MOST(self_rss() - before, 3 * LIMIT / 2 + 16 * MiB);
    free_all(sizes[i]);
    REQUIRE_AT_MOST(self_rss() - before, LIMIT + 8 * MiB);
  }
}

/* The room that a free finds under the limit is gone once the heap has grown into it. The blocks
 * are not written, so that this is over before a decay can hide the fault. */
static void gives_back_after_growth(void) {
  the.free(the.alloc(MiB), MiB);
  while (count < 2 * LIMIT / MiB) REQUIRE((blocks[count++] = the.alloc(MiB)));
  while (count > 7 * LIMIT / 4 / MiB) the.free(blocks[--count], MiB);
  REQUIRE_AT_MOST(subject_stats()->idle, 4 * MiB);
}

/* Frees in random order empty no span until the very end, when every batch empties many. */
static void gives_back_after_random_frees(void) {
  uint64_t random = 1;
  memset(blocks, 0, sizeof blocks);
  long before = self_rss();
  take(256, 3 * LIMIT);
  random_shuffle_blocks(&random, blocks, count);
  while (count > 4000) the.free(blocks[--count], 256);
  REQUIRE_AT_MOST(free_watching(256, 0), 8 * MiB);
  calls_bring_rss_down_to(before + (long)(LIMIT + 8 * MiB));
}

static void does_nothing_below(void) {
  take(3072, LIMIT / 2);
  uint64_t before = subject_stats()->given_back;
  free_all(3072);
  REQUIRE(subject_stats()->given_back == before);
}

/* The free memory is there already, and lies between live blocks. Later calls give it back. */
static void soft_limit_set_at_run_time(void) {
  memset(blocks, 0, sizeof blocks);
  long before = self_rss();
  take(4096, 3 * LIMIT);
  for (size_t i = 0; i < count; i++) {
    if (i % 64 != 0 && i % 1024 > 64) the.free(blocks[i], 4096);
  }
  REQUIRE_AT_MOST(2 * LIMIT, self_rss() - before);
  REQUIRE(tier_configure("soft_limit", "64M"));
  is_shown("soft_limit", LIMIT);
  calls_bring_rss_down_to(before + (long)(LIMIT + 8 * MiB));
  REQUIRE(tier_configure("soft_limit", "off") && subject_stats()->soft_limit == 0);
}

#define SCENARIO(name) \
  { #name, name }

int main(int argc, char **argv) {
  static const struct {
    const char *name;
    void (*run)(void);
  } scenarios[] = {SCENARIO(refuses_and_recovers),
                   SCENARIO(shrinks_when_full),
                   SCENARIO(gathers_from_sleeping_threads),
                   SCENARIO(holds_against_threads),
                   SCENARIO(changes_at_run_time),
                   SCENARIO(spares_other_heaps),
                   SCENARIO(gives_back_at_once),
                   SCENARIO(gives_back_after_growth),
                   SCENARIO(gives_back_after_random_frees),
                   SCENARIO(does_nothing_below),
                   SCENARIO(soft_limit_set_at_run_time)};
  REQUIRE(argc == 3);
  subject_open(argv[1]);
  size_t i = 0;
  while (strcmp(argv[2], scenarios[i].name) != 0)
    REQUIRE(++i < sizeof scenarios / sizeof *scenarios);
  scenarios[i].run();
}
