/* free takes as many instructions on a heap that spreads over 500 GiB as on a small one. valgrind
 * cannot map that much, so a parent steps through each call. */
#include <signal.h>
#include <sys/mman.h>
#include <sys/ptrace.h>

#include "tests/hosts/host.h"

enum { STAGES = 5, BLOCKS_A_STAGE = 400, SMALL = 1000 };
#define UNTOUCHED (256 * MiB)

/* The steps between the two stops are counted. Before them, the cache gets room for the block. */
static void free_in_view(void *p) {
  for (int i = 0; i < 3; i++) {
    free(p);
    REQUIRE(malloc(SMALL) == p);
  }
  raise(SIGSTOP);
  free(p);
  raise(SIGSTOP);
  REQUIRE(malloc(SMALL) == p);
}

/* More than was free, so that the last comes from the newest memory. */
static void *newest_small_block(size_t bytes) {
  void *p = NULL;
  for (size_t i = 0; i < bytes / SMALL; i++) REQUIRE((p = malloc(SMALL)) != NULL);
  return p;
}

static void require_address_space(void) {
  static void *probes[STAGES * BLOCKS_A_STAGE];
  for (size_t i = 0; i < COUNT_OF(probes); i++) {
    probes[i] = mmap(NULL, UNTOUCHED, PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (probes[i] == MAP_FAILED) skip("the kernel will not map 500 GiB");
  }
  for (size_t i = 0; i < COUNT_OF(probes); i++) munmap(probes[i], UNTOUCHED);
}

static void spread(void) {
  if (ptrace(PTRACE_TRACEME, 0, NULL, NULL) != 0) skip("ptrace is not allowed");
  require_address_space();
  void *first = newest_small_block(SMALL);
  free_in_view(first);
  for (int stage = 0; stage < STAGES; stage++) {
    for (int i = 0; i < BLOCKS_A_STAGE; i++) REQUIRE(malloc(UNTOUCHED));
    free_in_view(newest_small_block(70 * MiB));
  }
  free_in_view(first);
  exit(0);
}

/* Returns the signal that stopped the child. If it ends instead, so does this process. */
static int await_stop(pid_t child) {
  int status;
  REQUIRE(waitpid(child, &status, 0) == child && !WIFSIGNALED(status));
  if (WIFEXITED(status)) exit(WEXITSTATUS(status) ? WEXITSTATUS(status) : 1);
  REQUIRE(WSTOPSIG(status) == SIGSTOP || WSTOPSIG(status) == SIGTRAP);
  return WSTOPSIG(status);
}

static long count_steps(pid_t child) {
  REQUIRE(await_stop(child) == SIGSTOP);
  REQUIRE(ptrace(PTRACE_SETOPTIONS, child, NULL, (void *)PTRACE_O_EXITKILL) == 0);
  long steps = 0;
  do {
    REQUIRE(ptrace(PTRACE_SINGLESTEP, child, NULL, NULL) == 0);
    steps++;
  } while (await_stop(child) == SIGTRAP);
  REQUIRE(ptrace(PTRACE_CONT, child, NULL, NULL) == 0);
  return steps;
}

int main(void) {
  pid_t child = fork();
  if (child == 0) spread();
  long on_a_small_heap = count_steps(child);
  for (int i = 0; i < STAGES + 1; i++) REQUIRE_AT_MOST(count_steps(child), on_a_small_heap);
  await_success(child);
}
