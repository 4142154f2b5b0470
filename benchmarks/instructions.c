/* Repeats one allocation and its free, for callgrind to count. Each half is a function of its own,
 * so the compiler can hoist nothing out of the loop. The "empty" case is the loop's own cost. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <tieralloc/tieralloc.h>

enum { SIZE = 32, MEDIUM_SIZE = 65536 };

static tier_heap *heap;

static void *empty_alloc(size_t n) {
  (void)n;
  void *anything;
  __asm__ volatile("" : "=r"(anything));
  return anything;
}
static void empty_free(void *p, size_t n) { (void)p, (void)n; }

static void *constant_alloc(size_t n) { return (void)n, tier_alloc(SIZE); }
static void constant_free(void *p, size_t n) { (void)n, tier_free(p, SIZE); }

static void *single_alloc(size_t n) { return (void)n, tier_single_alloc(SIZE); }
static void single_free(void *p, size_t n) { (void)n, tier_single_free(p, SIZE); }

static void *variable_alloc(size_t n) { return tier_alloc(n); }
static void variable_free(void *p, size_t n) { tier_free(p, n); }

static void *handle_alloc(size_t n) { return (void)n, tier_heap_alloc(heap, SIZE); }
static void handle_free(void *p, size_t n) { (void)n, tier_heap_free(heap, p, SIZE); }

static void *libc_alloc(size_t n) { return malloc(n); }
static void libc_free(void *p, size_t n) { (void)n, free(p); }

static void *medium_alloc(size_t n) { return (void)n, malloc(MEDIUM_SIZE); }

static const volatile struct {
  const char *name;
  void *(*alloc)(size_t n);
  void (*free)(void *p, size_t n);
} cases[] = {
    {"empty", empty_alloc, empty_free},           {"thread-safe", constant_alloc, constant_free},
    {"single-client", single_alloc, single_free}, {"variable-size", variable_alloc, variable_free},
    {"run-time-heap", handle_alloc, handle_free}, {"malloc", libc_alloc, libc_free},
    {"malloc-medium", medium_alloc, libc_free},
};

int main(int argc, char **argv) {
  heap = tier_heap_create(NULL);
  for (size_t k = 0; heap && argc == 3 && k < sizeof cases / sizeof cases[0]; k++) {
    if (strcmp(argv[1], cases[k].name) != 0) continue;
    for (long left = strtol(argv[2], NULL, 10); left > 0; left--) {
      cases[k].free(cases[k].alloc(SIZE), SIZE);
    }
    return EXIT_SUCCESS;
  }
  (void)fputs("usage: instructions CASE REPEATS\n", stderr);
  return EXIT_FAILURE;
}
