/* A walk that cannot be right visits nothing, and says why. Where the kernel refuses membarrier, a
 * sleeping thread's cache cannot be told from live blocks. */
#include <errno.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/syscall.h>

#include "tests/operations/subject.h"
#include "tests/support/require.h"

enum { SKIPPED = 77 };

static bool refuse_membarrier(void) {
  struct sock_filter code[] = {
      BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
      BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_membarrier, 0, 1),
      BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | ENOSYS),
      BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
  };
  struct sock_fprog program = {sizeof code / sizeof *code, code};
  return prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0 &&
         prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &program) == 0;
}

static bool count(void *total, void *p, size_t size) {
  (void)p, (void)size;
  return ++*(size_t *)total;
}

static void keep_one_and_cache_one(void) {
  REQUIRE(tier_alloc(64));
  tier_free(tier_alloc(64), 64);
}

static void with_no_memory_for_the_list(void) {
  size_t total = 0;
  struct rlimit usual;
  REQUIRE(tier_single_alloc(64) && getrlimit(RLIMIT_AS, &usual) == 0);
  REQUIRE(setrlimit(RLIMIT_AS, &(struct rlimit){0, usual.rlim_max}) == 0);
  REQUIRE(!tier_heap_walk(tier_single_heap(), count, &total) && errno == ENOMEM && total == 0);
  REQUIRE(setrlimit(RLIMIT_AS, &usual) == 0);
  REQUIRE(tier_heap_walk(tier_single_heap(), count, &total) && total == 1);
}

int main(void) {
  with_no_memory_for_the_list();
  if (!refuse_membarrier()) return puts("no seccomp"), SKIPPED;
  size_t total = 0;
  keep_one_and_cache_one();
  on_thread_that_ends(keep_one_and_cache_one);
  REQUIRE(tier_heap_walk(tier_default_heap(), count, &total) && total == 2);
  on_thread_that_sleeps(keep_one_and_cache_one);
  REQUIRE(!tier_heap_walk(tier_default_heap(), count, &total) && errno == ENOTSUP && total == 2);
}
