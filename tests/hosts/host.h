/* What the programs of this folder share. Valid C and C++. */
#ifndef TESTS_HOSTS_HOST_H
#define TESTS_HOSTS_HOST_H

#include <malloc.h>
#include <pthread.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

#include "tests/support/random.h"
#include "tests/support/require.h"
#include "tests/support/self.h"
#include "tests/support/stamp.h"

#define COUNT_OF(array) (sizeof(array) / sizeof *(array))

/* Runs `function` before the constructor of any library, a preloaded one included. It may take
 * main's arguments. */
#define BEFORE_LIBRARIES(function) \
  __attribute__((section(".preinit_array"), used)) static __typeof__(&(function)) function##_ = \
      (function)

static inline bool is_case(int argc, char **argv, const char *name) {
  return argc > 1 && strcmp(argv[1], name) == 0;
}

static inline void skip(const char *reason) {
  fprintf(stderr, "%s\n", reason);
  exit(77);
}

static inline pthread_t start_thread(void *(*body)(void *), void *argument) {
  pthread_t thread;
  REQUIRE(pthread_create(&thread, NULL, body, argument) == 0);
  return thread;
}

static inline void join_thread(pthread_t thread) { REQUIRE(pthread_join(thread, NULL) == 0); }

static inline void await_success(pid_t child) {
  int status;
  REQUIRE(child > 0 && waitpid(child, &status, 0) == child);
  REQUIRE_AT_MOST(status, 0);
}

static inline void *stamped(size_t n, uint64_t tag) {
  void *p = malloc(n);
  REQUIRE(p);
  stamp(p, n, tag);
  return p;
}

static inline void free_stamped(void *p, size_t n, uint64_t tag) {
  REQUIRE(has_stamp(p, n, tag));
  free(p);
}

/* Reaches the slow paths of small, medium and large blocks. It can be a thread's body. */
static inline void *churn(void *result) {
  static const size_t sizes[] = {24, 200, 3000, 40 * KiB, 700 * KiB};
  void *blocks[500];
  for (size_t s = 0; s < COUNT_OF(sizes); s++) {
    size_t count = 1 + 100 * KiB / (sizes[s] + 200);
    uint64_t tag = (uintptr_t)blocks; /* no other thread has these */
    for (size_t i = 0; i < count; i++) blocks[i] = stamped(sizes[s], tag + i);
    for (size_t i = 0; i < count; i++) free_stamped(blocks[i], sizes[s], tag + i);
  }
  return result;
}

/* Leaves the process with the usual allowance of lockable memory, which does not bind root. */
static inline void allow_8_mib_locked(void) {
  struct rlimit limit = {8 * MiB, 8 * MiB};
  if (setrlimit(RLIMIT_MEMLOCK, &limit) != 0) skip("the hard limit on locked memory is lower");
  if (geteuid() == 0 && setuid(65534) != 0) skip("cannot stop being root");
}

#endif
