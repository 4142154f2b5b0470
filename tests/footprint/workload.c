#include "tests/footprint/workload.h"

#include <fcntl.h>
#include <pthread.h>
#include <semaphore.h>
#include <string.h>
#include <sys/resource.h>
#include <unistd.h>

#include "tests/support/random.h"
#include "tests/support/require.h"
#include "tests/support/self.h"

size_t size_between(uint64_t *random, size_t low, size_t high) {
  size_t least = low << random_below(random, (size_t)__builtin_ctzll(high / low));
  return least + random_below(random, least);
}

void *written(void *p, size_t size) {
  REQUIRE(p);
  volatile char *bytes = p;
  for (size_t at = 0; at < size; at += 4 * KiB) bytes[at] = 'w';
  bytes[size - 1] = 'w';
  return p;
}

void *new_written(size_t size) { return written(malloc(size), size); }

static struct {
  sem_t wake[MOST_THREADS];
  sem_t finished;
  void (*job)(size_t thread);
} crew;

static void *take_turns(void *wake) {
  while (sem_wait(wake) == 0) {
    crew.job((size_t)((sem_t *)wake - crew.wake));
    REQUIRE(sem_post(&crew.finished) == 0);
  }
  abort();
}

void run_in_turns(size_t threads, size_t turns, void (*job)(size_t thread)) {
  REQUIRE(!crew.job && threads <= MOST_THREADS);
  crew.job = job;
  REQUIRE(sem_init(&crew.finished, 0, 0) == 0);
  /* A stack this small cannot get a huge page, whatever the host's policy. */
  pthread_attr_t attributes;
  REQUIRE(pthread_attr_init(&attributes) == 0);
  REQUIRE(pthread_attr_setstacksize(&attributes, 256 * KiB) == 0);
  for (size_t i = 0; i < threads; i++) {
    pthread_t thread;
    REQUIRE(sem_init(&crew.wake[i], 0, 0) == 0);
    REQUIRE(pthread_create(&thread, &attributes, take_turns, &crew.wake[i]) == 0);
  }
  pthread_attr_destroy(&attributes);
  for (size_t turn = 0; turn < turns; turn++) {
    REQUIRE(sem_post(&crew.wake[turn % threads]) == 0);
    REQUIRE(sem_wait(&crew.finished) == 0);
  }
}

static long bytes_in(const char *path, const char *label) {
  char text[8192] = "";
  int fd = open(path, O_RDONLY);
  REQUIRE(fd >= 0 && read(fd, text, sizeof text - 1) > 0);
  close(fd);
  const char *field = strstr(text, label);
  REQUIRE(field);
  return strtol(field + strlen(label), NULL, 10) * 1024;
}

long peak_rss(void) { return bytes_in("/proc/self/status", "\nVmHWM:"); }

long private_dirty(void) { return bytes_in("/proc/self/smaps_rollup", "\nPrivate_Dirty:"); }

long page_faults(void) {
  struct rusage usage;
  REQUIRE(getrusage(RUSAGE_SELF, &usage) == 0);
  return usage.ru_minflt + usage.ru_majflt;
}
