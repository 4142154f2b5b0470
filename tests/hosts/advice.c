/* Usage: advice ignored | advice dontfork MIB EARLIER_USES
 * What the allocator may not assume about madvise. */
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/syscall.h>

#include "tests/hosts/host.h"

static bool dontneed_zeroes(void) {
  char *page = mmap(NULL, 1, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  REQUIRE(page != MAP_FAILED);
  *page = 1;
  REQUIRE(madvise(page, 1, MADV_DONTNEED) == 0);
  return *page == 0;
}

/* As under some emulators, madvise reports success and does nothing. The program starts again, so
 * that it is so from the allocator's first call. */
static void restart_with_advice_ignored(char **argv) {
  struct sock_filter filter[] = {
      BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
      BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_madvise, 0, 1),
      BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | 0),
      BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
  };
  struct sock_fprog program = {COUNT_OF(filter), filter};
  if (prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) != 0 ||
      prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &program) != 0) {
    skip("seccomp filters are not allowed");
  }
  REQUIRE(!dontneed_zeroes());
  REQUIRE(execv("/proc/self/exe", argv) == 0);
}

/* Survivors keep the chunks mapped, so that the dirty pages can only be purged. */
static void calloc_after_purging(void) {
  static void *blocks[4096];
  for (size_t size = 4 * KiB; size <= 4 * MiB; size *= 4) {
    size_t count = 16 * MiB / size;
    for (size_t i = 0; i < count; i++) blocks[i] = stamped(size, ~(uint64_t)0);
    for (size_t i = 0; i < count; i++) {
      if (i % 8 != 1) free(blocks[i]);
    }
    malloc_trim(0);
    for (size_t i = 0; i < count; i++) {
      blocks[i] = calloc(1, size);
      REQUIRE(blocks[i] && has_stamp(blocks[i], size, 0));
    }
  }
}

/* RDMA libraries and virtual machines keep their buffers out of children, and do not undo it. */
static void fork_after_dontfork(size_t size, int earlier_uses) {
  for (int i = 0; i < earlier_uses; i++) free(stamped(size, 1));
  char *buffer = memalign((size_t)sysconf(_SC_PAGESIZE), size);
  REQUIRE(buffer && madvise(buffer, size, MADV_DONTFORK) == 0);
  stamp(buffer, size, 1);
  free(buffer);

  const size_t sizes[] = {size, size / 2, 2 * MiB, 100 * KiB, 3000, 40};
  for (size_t i = 0; i < COUNT_OF(sizes); i++) {
    void *unrelated = stamped(sizes[i], 2);
    pid_t child = fork();
    if (child == 0) _exit(!has_stamp(unrelated, sizes[i], 2) || churn(NULL));
    await_success(child);
    free(unrelated);
  }
}

int main(int argc, char **argv) {
  if (is_case(argc, argv, "ignored")) {
    if (dontneed_zeroes()) restart_with_advice_ignored(argv);
    calloc_after_purging();
  } else {
    REQUIRE(is_case(argc, argv, "dontfork") && argc == 4);
    fork_after_dontfork(strtoul(argv[2], NULL, 10) * MiB, atoi(argv[3]));
  }
}
