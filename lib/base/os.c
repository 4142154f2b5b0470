#include "lib/base/os.h"

#include <errno.h>
#include <linux/membarrier.h>
#include <pthread.h>
#include <sched.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <unistd.h>

/* The malloc library overrides this. There, libc's wrappers are bypassed: another preloaded library
 * may have replaced one with a function that calls malloc, while we hold a lock. */
__attribute__((weak)) bool tier_replaces_malloc = false;
static bool bypass_libc(void) { return tier_replaces_malloc; }

static void restore_errno(const int *saved) { errno = *saved; }
#define KEEP_ERRNO __attribute__((cleanup(restore_errno), unused)) const int saved_errno = errno

static bool advise(void *p, size_t size, int advice) {
  KEEP_ERRNO;
  return (bypass_libc() ? syscall(SYS_madvise, p, size, advice) : madvise(p, size, advice)) == 0;
}

static char *map(size_t size) {
  KEEP_ERRNO;
  int access = PROT_READ | PROT_WRITE;
  int flags = MAP_PRIVATE | MAP_ANONYMOUS;
  void *p = bypass_libc() ? (void *)syscall(SYS_mmap, NULL, size, access, flags, -1, 0L)
                          : mmap(NULL, size, access, flags, -1, 0);
  return p == MAP_FAILED ? NULL : p;
}

size_t tier_os_page_size(void) { return (size_t)sysconf(_SC_PAGESIZE); }

void *tier_os_map(size_t size, size_t alignment) {
  size_t page = tier_os_page_size();
  size_t slack = alignment > page ? alignment - page : 0;
  if (size > PTRDIFF_MAX - slack) return NULL;
  size = tier_round_up(size, page);
  char *raw = map(size + slack);
  if (!raw || slack == 0) return raw;
  size_t before = tier_round_up((uintptr_t)raw, alignment) - (uintptr_t)raw;
  if (before > 0) tier_os_unmap(raw, before);
  if (before < slack) tier_os_unmap(raw + before + size, slack - before);
  return raw + before;
}

void *tier_os_map_sparse(size_t size) {
  void *p = tier_os_map(size, 1);
  if (p) tier_os_advise_huge(p, size, false);
  return p;
}

void tier_os_unmap(void *p, size_t size) {
  KEEP_ERRNO;
  size = tier_round_up(size, tier_os_page_size());
  /* Splitting a mapping fails at vm.max_map_count. The memory can still go back. */
  if ((bypass_libc() ? syscall(SYS_munmap, p, size) : munmap(p, size)) != 0) tier_os_purge(p, size);
}

void *tier_os_remap(void *p, size_t old_size, size_t new_size) {
  KEEP_ERRNO;
  void *moved = bypass_libc() ? (void *)syscall(SYS_mremap, p, old_size, new_size, MREMAP_MAYMOVE)
                              : mremap(p, old_size, new_size, MREMAP_MAYMOVE);
  return moved == MAP_FAILED ? NULL : moved;
}

bool tier_os_purge(void *p, size_t size) { return advise(p, size, MADV_DONTNEED); }

void tier_os_clear(void *p, size_t size) {
  size_t page = tier_os_page_size();
  size_t before = tier_min(size, tier_round_up((uintptr_t)p, page) - (uintptr_t)p);
  size_t whole = tier_round_down(size - before, page);
  if (whole > 0 && !tier_os_purge((char *)p + before, whole)) whole = 0;
  memset(p, 0, before);
  memset((char *)p + before + whole, 0, size - before - whole);
}

void tier_os_advise_huge(void *p, size_t size, bool huge) {
  advise(p, size, huge ? MADV_HUGEPAGE : MADV_NOHUGEPAGE); /* only advice, so it may fail */
}

size_t tier_os_cpus(void) {
  KEEP_ERRNO;
  cpu_set_t allowed;
  /* It fails on a machine with more CPUs than the set can hold. */
  return sched_getaffinity(0, sizeof allowed, &allowed) == 0 ? (size_t)CPU_COUNT(&allowed)
                                                             : CPU_SETSIZE;
}

size_t tier_os_address_limit(void) {
  KEEP_ERRNO;
  struct rlimit limit;
  return getrlimit(RLIMIT_AS, &limit) == 0 ? limit.rlim_cur : SIZE_MAX;
}

static bool membarrier(int command) {
  KEEP_ERRNO;
  return syscall(SYS_membarrier, command, 0, 0) == 0;
}

void tier_os_prepare_fence(void) { membarrier(MEMBARRIER_CMD_REGISTER_PRIVATE_EXPEDITED); }

bool tier_os_fence_threads(void) {
  if (membarrier(MEMBARRIER_CMD_PRIVATE_EXPEDITED)) return true;
  tier_os_prepare_fence();
  return membarrier(MEMBARRIER_CMD_PRIVATE_EXPEDITED);
}

/* The kernel's name for a thread's CPU clock is its id, inverted, above three bits of flags. glibc
 * works that out from the id that it has stored, with no system call. */
pid_t tier_os_thread_id(void) {
  clockid_t clock;
  return pthread_getcpuclockid(pthread_self(), &clock) == 0 ? ~clock >> 3 : -1;
}

bool tier_os_thread_is_gone(pid_t process, pid_t id) {
  KEEP_ERRNO;
  return syscall(SYS_tgkill, process, id, 0) != 0 && errno == ESRCH;
}
