/* Wrappers that count or trace allocations call glibc's second names. Both sets are one heap. */
#include "tests/hosts/host.h"

void *__libc_malloc(size_t n);
void *__libc_calloc(size_t count, size_t size);
void *__libc_realloc(void *p, size_t n);
void *__libc_memalign(size_t alignment, size_t n);
void *__libc_valloc(size_t n);
void *__libc_pvalloc(size_t n);
void __libc_free(void *p);
int __libc_mallopt(int parameter, int value);
struct mallinfo __libc_mallinfo(void);

static void use_and_free(void *p, size_t n, size_t alignment) {
  REQUIRE(p && (uintptr_t)p % alignment == 0 && malloc_usable_size(p) >= n);
  stamp(p, n, 1);
  REQUIRE((p = realloc(p, 2 * n)) != NULL);
  free_stamped(p, n, 1);
}

int main(void) {
  size_t page = (size_t)sysconf(_SC_PAGESIZE);
  for (size_t n = 10; n < 2 * MiB; n *= 7) {
    use_and_free(__libc_malloc(n), n, 16);
    use_and_free(__libc_memalign(256, n), n, 256);
    use_and_free(__libc_valloc(n), n, page);
    use_and_free(__libc_pvalloc(n), (n + page - 1) / page * page, page);
    void *p = __libc_calloc(n, 3);
    REQUIRE(p && has_stamp(p, 3 * n, 0));
    use_and_free(p, 3 * n, 16);
    p = __libc_realloc(stamped(n, 2), 3 * n);
    REQUIRE(p && has_stamp(p, n, 2));
    use_and_free(p, 3 * n, 16);
    __libc_free(stamped(n, 3));
  }

  int before = __libc_mallinfo().uordblks;
  void *p = stamped(50000, 4);
  REQUIRE(__libc_mallinfo().uordblks >= before + 50000);
  free(p);
  REQUIRE(__libc_mallopt(M_TOP_PAD, 0) == 1);
}
