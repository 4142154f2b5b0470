/* Usage: raw_clone CASE [LIBRARY]
 * Sandboxes start their child with clone itself. No fork handler runs, and glibc's record of the
 * thread's id stays the parent's. The child's first thread must keep its cache all the same. */
#include <dlfcn.h>
#include <signal.h>
#include <sys/syscall.h>

#include "tests/hosts/host.h"

enum { SIZE = 48, BLOCKS = 20000, PASSERS_BY = 40 };

static void *(*allocate)(size_t) = malloc;
static void (*release)(void *) = free;
static int (*trim)(size_t) = malloc_trim;
static pthread_barrier_t both;
static void *just_freed;

static void fill_and_check(uint64_t owner) {
  static void *blocks[2][BLOCKS];
  pthread_barrier_wait(&both);
  for (size_t i = 0; i < BLOCKS; i++) {
    REQUIRE((blocks[owner][i] = allocate(SIZE)) != NULL);
    stamp(blocks[owner][i], SIZE, 2 * i + owner);
  }
  pthread_barrier_wait(&both);
  for (size_t i = 0; i < BLOCKS; i++) {
    REQUIRE(has_stamp(blocks[owner][i], SIZE, 2 * i + owner));
    release(blocks[owner][i]);
  }
}

static void *pass_by(void *unused) {
  release(allocate(SIZE));
  return unused;
}

/* A trim, or many new threads, make the allocator look for threads that have ended. */
static void *second_thread(void *unused) {
  trim(0);
  release(allocate(SIZE));
  pthread_barrier_wait(&both);
  pthread_barrier_wait(&both);
  void *p = allocate(SIZE);
  REQUIRE(p != just_freed); /* it would be if the two threads had one cache */
  release(p);
  for (int i = 0; i < PASSERS_BY; i++) join_thread(start_thread(pass_by, NULL));
  fill_and_check(1);
  return unused;
}

static void run_two_threads(void) {
  REQUIRE(pthread_barrier_init(&both, NULL, 2) == 0);
  release(allocate(SIZE));
  pthread_t second = start_thread(second_thread, NULL);
  pthread_barrier_wait(&both);
  release(just_freed = allocate(SIZE));
  pthread_barrier_wait(&both);
  fill_and_check(0);
  join_thread(second);
}

static void load(const char *path) {
  void *library = dlopen(path, RTLD_NOW);
  REQUIRE(library);
  allocate = dlsym(library, "malloc");
  release = dlsym(library, "free");
  trim = dlsym(library, "malloc_trim");
  REQUIRE(allocate && allocate != malloc && release && trim);
}

/* Returns only in the child. */
static void become_child(pid_t child) {
  if (child == 0) return;
  await_success(child);
  _exit(0);
}

static void clone_raw(void) { become_child((pid_t)syscall(SYS_clone, SIGCHLD, 0, 0, 0, 0)); }

static void clone_if_early(int argc, char **argv) {
  if (is_case(argc, argv, "before_start_up")) clone_raw();
}
BEFORE_LIBRARIES(clone_if_early);

int main(int argc, char **argv) {
  if (is_case(argc, argv, "before_loading")) {
    clone_raw();
    load(argv[2]);
  } else if (is_case(argc, argv, "before_first_call")) {
    clone_raw();
  } else if (is_case(argc, argv, "after_first_call")) {
    churn(NULL);
    clone_raw();
  } else if (is_case(argc, argv, "between_forks")) {
    churn(NULL);
    become_child(fork());
    clone_raw();
    churn(NULL);
    become_child(fork());
  } else {
    REQUIRE(is_case(argc, argv, "before_start_up"));
  }
  run_two_threads();
}
