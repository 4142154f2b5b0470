/* The C allocation functions behave as glibc's do. The same program runs on glibc itself, with the
 * argument "glibc". Compile with -fno-builtin, so that every call is made. */
#include <errno.h>
#include <malloc.h>
#include <pthread.h>
#include <stdbool.h>
#include <stdint.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "tests/support/require.h"

#define COUNT(array) (sizeof(array) / sizeof *(array))
#define REQUIRE_ENOMEM(call) REQUIRE((errno = 0, (call) == NULL && errno == ENOMEM))

enum { KIB = 1024, MIB = 1024 * KIB };

/* glibc 2.36 has none of these. */
__attribute__((weak)) const char *tier_version(void);
__attribute__((weak)) void free_sized(void *p, size_t n);
__attribute__((weak)) void free_aligned_sized(void *p, size_t alignment, size_t n);

/* Hides a value from the compiler's warnings. */
static size_t opaque(size_t n) {
  volatile size_t copy = n;
  return copy;
}

static bool is_aligned(const void *p, size_t alignment) {
  return p && opaque((uintptr_t)p) % alignment == 0;
}

static bool holds(const void *p, size_t n, char value) {
  return n == 0 || (*(const char *)p == value && memcmp(p, (const char *)p + 1, n - 1) == 0);
}

static void small_blocks_are_unique_and_16_aligned(void) {
  for (size_t n = 0; n <= 256; n++) {
    void *blocks[] = {malloc(n),        malloc(n),      calloc(n, 1),
                      realloc(NULL, n), memalign(1, n), reallocarray(NULL, 1, n)};
    for (size_t i = 0; i < COUNT(blocks); i++) {
      REQUIRE(is_aligned(blocks[i], 16) && malloc_usable_size(blocks[i]) >= n);
      for (size_t j = 0; j < i; j++) REQUIRE(blocks[i] != blocks[j]);
    }
    for (size_t i = 0; i < COUNT(blocks); i++) free(blocks[i]);
  }
  free(NULL);
  REQUIRE(malloc_usable_size(NULL) == 0);
}

static void realloc_to_zero_frees(void) {
  size_t before = mallinfo2().uordblks;
  for (int i = 0; i < 1000; i++) REQUIRE(realloc(malloc(10000), 0) == NULL);
  REQUIRE_AT_MOST(mallinfo2().uordblks, before + MIB);
}

static void realloc_keeps_contents(void) {
  static const size_t sizes[] = {1, 24, 130, 5000, 32768, 32769, 200000, 3 * MIB};
  for (size_t i = 0; i < COUNT(sizes); i++) {
    for (size_t j = 0; j < COUNT(sizes); j++) {
      for (size_t alignment = 16; alignment <= 64 * KIB; alignment *= 16) {
        size_t from = sizes[i], to = sizes[j];
        char *p = realloc(memset(memalign(alignment, from), 'a', from), to);
        REQUIRE(is_aligned(p, 16) && malloc_usable_size(p) >= to);
        REQUIRE(holds(p, from < to ? from : to, 'a'));
        free(memset(p, 'b', to));
      }
    }
  }
}

static void impossible_size_fails(size_t n) {
  static const size_t old_sizes[] = {1, 100, MIB};
  REQUIRE_ENOMEM(malloc(n));
  REQUIRE_ENOMEM(calloc(1, n));
  REQUIRE_ENOMEM(realloc(NULL, n));
  REQUIRE_ENOMEM(valloc(n));
  REQUIRE_ENOMEM(pvalloc(n));
  for (size_t alignment = 8; alignment <= 2 * MIB; alignment *= 8) {
    void *p = &p;
    REQUIRE_ENOMEM(memalign(alignment, n));
    REQUIRE_ENOMEM(aligned_alloc(alignment, n));
    REQUIRE(posix_memalign(&p, alignment, n) == ENOMEM && p == &p);
  }
  for (size_t i = 0; i < COUNT(old_sizes); i++) {
    void *volatile p = memset(malloc(old_sizes[i]), 'k', old_sizes[i]);
    REQUIRE_ENOMEM(realloc(p, n));
    REQUIRE_ENOMEM(reallocarray(p, n, 2));
    REQUIRE(holds(p, old_sizes[i], 'k'));
    free(p);
  }
}

static void impossible_sizes_fail_with_warm_caches(void) {
  for (size_t n = 0; n <= 8 * KIB; n += 8) free(malloc(n));
  for (size_t below = 0; below <= 8 * MIB; below = below < 40 ? below + 1 : below * 2) {
    impossible_size_fails(opaque(SIZE_MAX - below));
    impossible_size_fails(opaque(SIZE_MAX / 2 + 1 + below));
    impossible_size_fails(opaque(SIZE_MAX / 2 - below));
  }
  REQUIRE_ENOMEM(calloc(opaque(SIZE_MAX / 2 + 9), 2)); /* the product wraps to 16 */
  REQUIRE_ENOMEM(calloc(opaque((size_t)1 << 32), (size_t)1 << 32));
}

static void alignments_are_checked_and_honoured(void) {
  static const size_t bad[] = {0, 1, 2, 4, 12, 24, 4097, SIZE_MAX};
  void *p = &p;
  for (size_t i = 0; i < COUNT(bad); i++) {
    REQUIRE(posix_memalign(&p, bad[i], 8) == EINVAL && p == &p);
  }
  REQUIRE(posix_memalign(&p, opaque(SIZE_MAX / 2 + 1), 8) == ENOMEM);
  REQUIRE(!memalign(opaque(SIZE_MAX), 8) && errno == EINVAL);

  for (size_t alignment = 8; alignment <= 64 * MIB; alignment *= 2) {
    const size_t sizes[] = {0, 1, 1000, alignment, alignment + 1};
    for (size_t i = 0; i < COUNT(sizes); i++) {
      REQUIRE(posix_memalign(&p, alignment, sizes[i]) == 0);
      void *blocks[] = {p, memalign(alignment, sizes[i]), aligned_alloc(alignment, sizes[i])};
      for (size_t j = 0; j < COUNT(blocks); j++) {
        REQUIRE(is_aligned(blocks[j], alignment) && malloc_usable_size(blocks[j]) >= sizes[i]);
        free(blocks[j]);
      }
    }
  }

  size_t page = (size_t)sysconf(_SC_PAGESIZE);
  void *blocks[] = {memalign(opaque(page - 24), 1), valloc(1), pvalloc(page + 1)};
  REQUIRE(malloc_usable_size(blocks[2]) >= 2 * page);
  for (size_t i = 0; i < COUNT(blocks); i++) {
    REQUIRE(is_aligned(blocks[i], page));
    free(blocks[i]);
  }
}

static void every_usable_byte_is_the_callers(void) {
  void *blocks[64];
  for (size_t n = 0; n < 300 * KIB; n += n / 3 + 1) {
    for (size_t i = 0; i < COUNT(blocks); i++) {
      blocks[i] = i % 2 ? malloc(n) : memalign((size_t)16 << i / 2 % 11, n);
      REQUIRE(blocks[i]);
      memset(blocks[i], (char)i, malloc_usable_size(blocks[i]));
    }
    for (size_t i = 0; i < COUNT(blocks); i++) {
      REQUIRE(holds(blocks[i], malloc_usable_size(blocks[i]), (char)i));
      free(blocks[i]);
    }
  }
}

/* madvise refuses to drop locked pages, so they keep their old contents. */
static void calloc_zeroes_locked_pages(void) {
  enum { LOCKED = 16 * KIB }; /* of each block: within the smallest usual RLIMIT_MEMLOCK */
  for (size_t n = LOCKED; n <= 16 * MIB; n *= 4) {
    char *p = memset(malloc(n), 'x', n), *neighbour = malloc(n);
    REQUIRE(mlock(p + (n - LOCKED) / 2, LOCKED) == 0);
    errno = EDOM;
    free(p);
    REQUIRE(errno == EDOM);
    malloc_trim(0);
    void *blocks[4];
    for (size_t i = 0; i < COUNT(blocks); i++) REQUIRE(holds(blocks[i] = calloc(1, n), n, 0));
    for (size_t i = 0; i < COUNT(blocks); i++) free(blocks[i]);
    free(neighbour);
    REQUIRE(munlockall() == 0);
  }
}

static void *free_all(void *blocks) {
  errno = EDOM;
  for (void **p = blocks; *p; p++) free(*p);
  REQUIRE(errno == EDOM);
  return NULL;
}

static void inquiries_follow_the_heap(void) {
  enum { BLOCKS = 8000, SIZE = 1000 };
  static void *blocks[BLOCKS + 1];
  size_t before = mallinfo2().uordblks;
  for (size_t i = 0; i < BLOCKS; i++) blocks[i] = memset(malloc(SIZE), 1, SIZE);
  struct mallinfo2 wide = mallinfo2();
  REQUIRE(wide.uordblks >= before + (BLOCKS - 10) * SIZE);
  REQUIRE(wide.arena == wide.uordblks + wide.fordblks);
#pragma GCC diagnostic ignored "-Wdeprecated-declarations"
  REQUIRE((size_t)mallinfo().uordblks == wide.uordblks);

  void *last = malloc(SIZE); /* keeps glibc from trimming by itself */
  pthread_t thread;
  REQUIRE(pthread_create(&thread, NULL, free_all, blocks) == 0 && pthread_join(thread, NULL) == 0);
  REQUIRE(malloc_trim(0) == 1);
  REQUIRE_AT_MOST(mallinfo2().uordblks, before + MIB);
  free(last);
  REQUIRE(mallopt(M_ARENA_MAX, 2) == 1);
}

static void reports_are_written(void) {
  char *text;
  size_t size;
  FILE *stream = open_memstream(&text, &size); /* writing to it allocates */
  REQUIRE(malloc_info(1, stream) == EINVAL && malloc_info(0, stream) == 0 && fclose(stream) == 0);
  REQUIRE(strstr(text, "<malloc version=\"1\">") == text && strstr(text, "</malloc>\n"));
  free(text);

  FILE *file = tmpfile();
  int saved = dup(STDERR_FILENO);
  REQUIRE(file && dup2(fileno(file), STDERR_FILENO) >= 0);
  malloc_stats();
  REQUIRE(dup2(saved, STDERR_FILENO) >= 0 && lseek(fileno(file), 0, SEEK_END) > 0);
  fclose(file);
}

static void sized_frees_free(void) {
  size_t before = mallinfo2().uordblks;
  for (size_t n = 0; n < 50000; n += 64) {
    free_sized(malloc(n), n);
    free_aligned_sized(aligned_alloc(64, n), 64, n);
  }
  free_sized(NULL, 0);
  REQUIRE(mallinfo2().uordblks == before);
}

int main(int argc, char **argv) {
  bool ours = !(argc == 2 && strcmp(argv[1], "glibc") == 0);
  REQUIRE(ours == (tier_version != NULL));
  calloc_zeroes_locked_pages();
  small_blocks_are_unique_and_16_aligned();
  realloc_to_zero_frees();
  realloc_keeps_contents();
  impossible_sizes_fail_with_warm_caches();
  alignments_are_checked_and_honoured();
  every_usable_byte_is_the_callers();
  calloc_zeroes_locked_pages();
  inquiries_follow_the_heap();
  reports_are_written();
  if (ours) sized_frees_free();
  return 0;
}
