/* misuse FAULT FLAGS SIZE: commits one fault on a heap, or with "none" uses it correctly.
 * FLAGS has s for single-client, c for classic, p for passthrough and k for checked; or is d for
 * the process-wide heap, or m for malloc. It prints the block's address first. */
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <tieralloc/tieralloc.h>

#include "tests/support/require.h"

static tier_policy policy = {.name = "victim"};
static tier_heap *heap; /* NULL: malloc */
static size_t size;
static char *volatile block;

static void *take(void) { return heap ? tier_heap_alloc(heap, size) : malloc(size); }

static void give(void *p, size_t n) {
  if (heap) {
    tier_heap_free(heap, p, n);
  } else {
    free(p); /* NOLINT(clang-analyzer-unix.Malloc): the faults are the point */
  }
}

static void churn(void) {
  for (int i = 0; i < 5000; i++) give(take(), size);
}

static void none(void) {
  memset(block, 1, size);
  give(block, size);
  churn();
}

static void wrong_size(void) { give(block, size - 1); }
static void wrong_realloc(void) { tier_heap_realloc(heap, block, size - 1, size + 1); }
static void double_free(void) { give(block, size), give(block, size); }
static void interior(void) { give(block + 8, size); }
static void overflow(void) { block[size] = 0, give(block, size); }
static void underflow(void) { block[-1] = 0, give(block, size); }
static void write_freed(void) { give(block, size), block[size / 2] = 0; }
static void write_then_reuse(void) { write_freed(), churn(), _Exit(0); }
static void write_then_destroy(void) { write_freed(), tier_heap_destroy(heap), _Exit(0); }
static void read_freed(void) { give(block, size), printf("%d\n", block[0]); }
static void unmapped(void) { give(block = (char *)0x10000, size); }
static void other_heap(void) { give(tier_heap_alloc(tier_heap_create(&policy), size), size); }
static void leak(void) { block = NULL, exit(0); }
static void leak_then_destroy(void) { tier_heap_destroy(heap), _Exit(0); }

static void foreign(void) {
  static _Alignas(4096) char outside[8192];
  give(outside, size);
}

static void *intrude(void *unused) { return take(), unused; }

/* Lets a second thread in while the first is inside the heap. */
static void *acquire_slowly(void *context, size_t n, size_t alignment) {
  (void)n, (void)alignment;
  pthread_t thread;
  pthread_create(&thread, NULL, intrude, context);
  pthread_join(thread, NULL);
  return NULL;
}

static void never_release(void *context, void *p, size_t n) { (void)context, (void)p, (void)n; }

static void two_threads(void) {
  policy.source = &(tier_source){.acquire = acquire_slowly, .release = never_release};
  heap = tier_heap_create(&policy);
  take();
}

#define FAULT(function) \
  { #function, function }

static const struct {
  const char *name;
  void (*commit)(void);
} faults[] = {FAULT(none),
              FAULT(wrong_size),
              FAULT(wrong_realloc),
              FAULT(double_free),
              FAULT(interior),
              FAULT(overflow),
              FAULT(underflow),
              FAULT(write_freed),
              FAULT(write_then_reuse),
              FAULT(read_freed),
              FAULT(write_then_destroy),
              FAULT(unmapped),
              FAULT(other_heap),
              FAULT(leak),
              FAULT(leak_then_destroy),
              FAULT(foreign),
              FAULT(two_threads)};

int main(int argc, char **argv) {
  REQUIRE(argc == 4);
  const char *flags = argv[2];
  policy.single_client = strchr(flags, 's');
  policy.classic = strchr(flags, 'c');
  policy.passthrough = strchr(flags, 'p');
  policy.checked = strchr(flags, 'k');
  heap = *flags == 'm' ? NULL : *flags == 'd' ? tier_default_heap() : tier_heap_create(&policy);
  size = strtoul(argv[3], NULL, 10);
  block = take();
  printf("%p\n", (void *)block);
  fflush(stdout);
  for (size_t i = 0; i < sizeof faults / sizeof *faults; i++) {
    if (strcmp(argv[1], faults[i].name) != 0) continue;
    faults[i].commit();
    if (heap) tier_heap_trim(heap);
    return 0;
  }
  return 2;
}
