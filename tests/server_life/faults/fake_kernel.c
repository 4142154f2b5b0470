/* Stands between the allocator and the kernel, through the linker's --wrap, to imitate others:
 *
 *   FAKE_PAGE_SIZE=N     pages of N bytes, and 39-bit addresses
 *   FAKE_HUGE_ALWAYS=1   transparent huge pages in every mapping that does not opt out
 *
 * The allocator may start before main, so the variables are read at each call. */
#include <stdarg.h>
#include <stdatomic.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "tests/server_life/faults/scenarios.h"

long __real_syscall(long number, ...);
long __real_sysconf(int name);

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
  void *p = (void *)__real_syscall(SYS_mmap, address, size, access, flags, fd, offset);
  if (p != MAP_FAILED && getenv("FAKE_HUGE_ALWAYS")) {
    __real_syscall(SYS_madvise, p, size, MADV_HUGEPAGE);
  }
  mappings++;
  return p;
}

int __wrap_munmap(void *p, size_t size) {
  return (int)__real_syscall(SYS_munmap, p, whole_pages(p, size));
}

int __wrap_madvise(void *p, size_t size, int advice) {
  return (int)__real_syscall(SYS_madvise, p, whole_pages(p, size), advice);
}

void *__wrap_mremap(void *p, size_t old_size, size_t new_size, int flags, ...) {
  REQUIRE(!(flags & MREMAP_FIXED));
  old_size = whole_pages(p, old_size);
  new_size = whole_pages(p, new_size);
  if (fake_page_size() && flags & MREMAP_MAYMOVE) {
    return (void *)__real_syscall(SYS_mremap, p, old_size, new_size, flags | MREMAP_FIXED,
                                  low_address(new_size));
  }
  return (void *)__real_syscall(SYS_mremap, p, old_size, new_size, flags);
}

long __wrap_sysconf(int name) {
  return name == _SC_PAGESIZE && fake_page_size() ? (long)fake_page_size() : __real_sysconf(name);
}

/* The malloc library makes its system calls this way. */
long __wrap_syscall(long number, ...) {
  long a[6];
  va_list arguments;
  va_start(arguments, number);
  for (int i = 0; i < 6; i++) a[i] = va_arg(arguments, long);
  va_end(arguments);
  switch (number) {
    case SYS_mmap:
      return (long)__wrap_mmap((void *)a[0], a[1], (int)a[2], (int)a[3], (int)a[4], a[5]);
    case SYS_munmap:
      return __wrap_munmap((void *)a[0], a[1]);
    case SYS_madvise:
      return __wrap_madvise((void *)a[0], a[1], (int)a[2]);
    case SYS_mremap:
      return (long)__wrap_mremap((void *)a[0], a[1], a[2], (int)a[3]);
    default:
      return __real_syscall(number, a[0], a[1], a[2], a[3], a[4], a[5]);
  }
}
