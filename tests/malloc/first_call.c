/* Usage: first_call NAME  Makes that call the first of the process, before any constructor. Then it
 * starts a thread and forks, and frees the block from the last destructor. */
#include <malloc.h>
#include <pthread.h>
#include <stdbool.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#include "tests/support/require.h"

static void *block;
static pthread_key_t last_key;

static void allocate(void) {
  void *p = malloc(100);
  REQUIRE(p);
  free(p);
}

/* Past 32 keys, 32 exit handlers or 48 fork handlers, glibc allocates room for more. */
static void add_keys(void) {
  for (int i = 0; i < 40; i++) REQUIRE(pthread_key_create(&last_key, free) == 0);
}

static void add_exit_handlers(void) {
  for (int i = 0; i < 100; i++) REQUIRE(atexit(allocate) == 0);
}

static void add_fork_handlers(void) {
  for (int i = 0; i < 100; i++) REQUIRE(pthread_atfork(allocate, allocate, allocate) == 0);
}

static void first(int argc, char **argv, char **environment) {
  (void)environment;
  REQUIRE(argc == 2);
  bool known = false;
#define WHEN(name) if (strcmp(argv[1], name) == 0 && (known = true))
  add_keys();
  WHEN("malloc") REQUIRE(block = malloc(10));
  WHEN("large") REQUIRE(block = malloc(10 << 20));
  WHEN("calloc") REQUIRE(block = calloc(10, 10));
  WHEN("realloc") REQUIRE(block = realloc(NULL, 10));
  WHEN("reallocarray") REQUIRE(block = reallocarray(NULL, 10, 10));
  WHEN("posix_memalign") REQUIRE(posix_memalign(&block, 64, 10) == 0);
  WHEN("aligned_alloc") REQUIRE(block = aligned_alloc(64, 64));
  WHEN("memalign") REQUIRE(block = memalign(1 << 20, 10));
  WHEN("valloc") REQUIRE(block = valloc(10));
  WHEN("pvalloc") REQUIRE(block = pvalloc(10));
  WHEN("free") free(NULL);
  WHEN("malloc_usable_size") REQUIRE(malloc_usable_size(NULL) == 0);
  WHEN("malloc_trim") REQUIRE(malloc_trim(0) == 0);
  WHEN("mallinfo2") REQUIRE_AT_MOST(mallinfo2().uordblks, 1 << 20);
  WHEN("mallopt") REQUIRE(mallopt(M_ARENA_MAX, 2) == 1);
  WHEN("malloc_stats") malloc_stats();
  WHEN("malloc_info") REQUIRE(malloc_info(0, stdout) == 0);
  WHEN("pthread_setspecific") REQUIRE(pthread_setspecific(last_key, &block) == 0);
  WHEN("atexit") add_exit_handlers();
  WHEN("pthread_atfork") add_fork_handlers();
  REQUIRE(known);
  add_exit_handlers();
  add_fork_handlers();
}

__attribute__((section(".preinit_array"), used)) static void (*run_first)(int, char **,
                                                                          char **) = first;

static void *use_key(void *unused) {
  REQUIRE(pthread_setspecific(last_key, &unused) == 0); /* this thread's first allocation */
  REQUIRE(pthread_setspecific(last_key, malloc(10)) == 0);
  return unused;
}

int main(void) {
  pthread_t thread;
  REQUIRE(pthread_create(&thread, NULL, use_key, NULL) == 0 && pthread_join(thread, NULL) == 0);
  pid_t child = fork();
  if (child == 0) return 0;
  int status;
  REQUIRE(waitpid(child, &status, 0) == child && status == 0);
  return 0;
}

__attribute__((destructor(101))) static void last(void) {
  free(block);
  allocate();
}
