/* Stands between the allocator and the kernel, through the linker's --wrap, to imitate others:
 *
 *   FAKE_PAGE_SIZE=N     pages of N bytes, and 39-bit addresses
 *   FAKE_HUGE_ALWAYS=1   transparent huge pages in every mapping that does not opt out
 *
 * The allocator may start before main, so the variables are read at each call. */
#include <errno.h>
#include <stdatomic.h>
#include <sys/auxv.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "tests/server_life/faults/scenarios.h"

long __real_tier_kernel_call(long number, long a, long b, long c, long d, long e, long f);
unsigned long __real_getauxval(unsigned long type);

static atomic_size_t mappings;
static atomic_uintptr_t next_address = (uintptr_t)1 << 37;

size_t fake_kernel_mappings(void) { return mappings; }

static size_t fake_page_size(void) {
  const char *text = getenv("FAKE_PAGE_SIZE");
  return text ? strtoul(text, NULL, 10) : 0;
}

/* Like the kernel, it rounds a length up. Where the kernel would refuse an address, it aborts. */
static size_t whole_pages(const void *p, size_t size) {
  size_t page = fake_page_size();
  if (!page) return size;
  REQUIRE((uintptr_t)p % page == 0);
  return (size + page - 1) / page * page;
}

static uintptr_t low_address(size_t size) {
  uintptr_t address = atomic_fetch_add(&next_address, size + fake_page_size());
  REQUIRE(address + size <= (uintptr_t)1 << 39);
  return address;
}

void *__wrap_mmap(void *address, size_t size, int access, int flags, int fd, off_t offset) {
  REQUIRE(!address);
  if (fake_page_size()) {
    size = whole_pages(NULL, size);
    address = (void *)low_address(size);
    flags |= MAP_FIXED_NOREPLACE;
  }
  void *p = (void *)syscall(SYS_mmap, address, size, access, flags, fd, offset);
  if (p != MAP_FAILED && getenv("FAKE_HUGE_ALWAYS")) {
    syscall(SYS_madvise, p, size, MADV_HUGEPAGE);
  }
  mappings++;
  return p;
}

int __wrap_munmap(void *p, size_t size) {
  return (int)syscall(SYS_munmap, p, whole_pages(p, size));
}

int __wrap_madvise(void *p, size_t size, int advice) {
  return (int)syscall(SYS_madvise, p, whole_pages(p, size), advice);
}

void *__wrap_mremap(void *p, size_t old_size, size_t new_size, int flags, ...) {
  REQUIRE(!(flags & MREMAP_FIXED));
  old_size = whole_pages(p, old_size);
  new_size = whole_pages(p, new_size);
  if (fake_page_size() && flags & MREMAP_MAYMOVE) {
    return (void *)syscall(SYS_mremap, p, old_size, new_size, flags | MREMAP_FIXED,
                           low_address(new_size));
  }
  return (void *)syscall(SYS_mremap, p, old_size, new_size, flags);
}

unsigned long __wrap_getauxval(unsigned long type) {
  return type == AT_PAGESZ && fake_page_size() ? fake_page_size() : __real_getauxval(type);
}

static long or_error(long result) { return result == -1 ? -errno : result; }

/* The malloc library makes its system calls this way. */
long __wrap_tier_kernel_call(long number, long a, long b, long c, long d, long e, long f) {
  switch (number) {
    case SYS_mmap:
      return or_error((long)__wrap_mmap((void *)a, b, (int)c, (int)d, (int)e, f));
    case SYS_munmap:
      return or_error(__wrap_munmap((void *)a, b));
    case SYS_madvise:
      return or_error(__wrap_madvise((void *)a, b, (int)c));
    case SYS_mremap:
      return or_error((long)__wrap_mremap((void *)a, b, c, (int)d));
    default:
      return __real_tier_kernel_call(number, a, b, c, d, e, f);
  }
}
