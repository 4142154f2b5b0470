#include "lib/malloc/nested.h"

#include <errno.h>
#include <sys/mman.h>

#include "lib/base/kernel.h"

/* Just before the block. */
typedef struct header {
  char *mapping;
  size_t mapped;
  uintptr_t proof; /* the block's address, scrambled */
} header;

enum { LARGEST_OS_PAGE = 65536, SMALLEST_OS_PAGE = 4096, LEAST_SIZE = 16 };

bool tier_nested_has_served;
void *tier_nested_frees;

static uintptr_t proof_of(const void *p) { return ~(uintptr_t)p * 0x9E3779B97F4A7C15; }
static header *header_of(const void *p) { return (header *)p - 1; }

void *tier_nested_alloc(size_t size, size_t alignment) {
  size_t mapped = 0;
  long result = -ENOMEM;
  if (!__builtin_add_overflow(tier_max(size, LEAST_SIZE), alignment + sizeof(header), &mapped)) {
    result =
        TIER_SYSCALL(SYS_mmap, 0, mapped, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1);
  }
  if (tier_kernel_failed(result)) {
    errno = ENOMEM;
    return NULL;
  }
  void *p = (void *)tier_round_up((uintptr_t)result + sizeof(header), alignment);
  *header_of(p) = (header){(char *)result, mapped, proof_of(p)};
  TIER_POKE(tier_nested_has_served, true);
  return p;
}

/* mincore refuses an address that does not start a page, so this need not ask for their size. */
static bool is_mapped(const void *p) {
  long result = -EINVAL;
  unsigned char state;
  for (size_t page = SMALLEST_OS_PAGE; result == -EINVAL && page <= LARGEST_OS_PAGE; page *= 4) {
    result = TIER_SYSCALL(SYS_mincore, tier_round_down((uintptr_t)p, page), 1, &state);
  }
  return result != -ENOMEM;
}

size_t tier_nested_size(const void *p) {
  const header *header = header_of(p);
  if (!is_mapped(&header->proof) || header->proof != proof_of(p)) return 0;
  return (size_t)(header->mapping + header->mapped - (const char *)p);
}

void tier_nested_free(void *p) {
  TIER_SYSCALL(SYS_munmap, header_of(p)->mapping, header_of(p)->mapped);
}

void tier_nested_put_off(void *p) {
  void *next = TIER_PEEK(tier_nested_frees);
  do {
    *(void **)p = next;
  } while (!__atomic_compare_exchange_n(&tier_nested_frees, &next, p, true, __ATOMIC_RELEASE,
                                        __ATOMIC_RELAXED));
}
