/* Fork, thread exit and scheduling. */
#include <limits.h>
#include <sched.h>
#include <stdatomic.h>
#include <sys/wait.h>
#include <unistd.h>

#include "tests/server_life/faults/scenarios.h"

static atomic_bool stop;

static void *churn_once(void *seed) {
  uint64_t random = (uintptr_t)seed;
  for (int i = 0; i < 4; i++) {
    size_t n = random_size(&random);
    churn(n, n < 256 ? 1024 : 4);
  }
  return NULL;
}

static void *keep_churning(void *seed) {
  for (char *next = seed; !stop; next++) churn_once(next);
  return NULL;
}

static void *keep_trimming(void *unused) {
  while (!stop) subject_trim();
  return unused;
}

static void *keep_starting_threads(void *seed) {
  for (char *next = seed; !stop; next++) join_thread(start_thread(churn_once, next));
  return NULL;
}

/* Allocates with a stream's lock held, and takes the lock of the list of streams, as fork does. */
static void *sit_in_stdio(void *seed) {
  for (char *next = seed; !stop; next++) {
    FILE *file = fopen("/dev/null", "w");
    REQUIRE(file);
    flockfile(file);
    fputs("text", file);
    churn_once(next);
    funlockfile(file);
    fclose(file);
  }
  return NULL;
}

static void *keep_flushing(void *unused) {
  while (!stop) fflush(NULL), usleep(50);
  return unused;
}

static void fork_and_carry_on(char *seed, int generations) {
  void *inherited = take_block(100);
  pid_t child = fork();
  REQUIRE(child >= 0);
  if (child == 0) alarm(30);
  drop_block(inherited, 100);
  churn_once(seed);
  join_thread(start_thread(churn_once, seed + 1));
  subject_trim();
  if (child == 0) {
    if (generations > 1) fork_and_carry_on(seed + 2, generations - 1);
    _exit(0);
  }
  int status;
  REQUIRE(waitpid(child, &status, 0) == child && status == 0);
}

void fork_while_busy(void) {
  void *(*const bodies[])(void *) = {keep_churning, keep_churning, keep_trimming,
                                     sit_in_stdio,  keep_flushing, keep_starting_threads};
  pthread_t threads[6];
  for (uintptr_t i = 0; i < 6; i++) threads[i] = start_thread(bodies[i], (void *)((i + 1) << 32));
  for (uintptr_t i = 1; i <= 20; i++) fork_and_carry_on((char *)(i * 8), i % 10 ? 1 : 2);
  stop = true;
  for (int i = 0; i < 6; i++) join_thread(threads[i]);
}

/* What a C++ thread_local's destructor is registered with. */
int __cxa_thread_atexit_impl(void (*destructor)(void *), void *object, void *module);
extern void *__dso_handle;

static pthread_key_t early_key, late_key;

/* The allocator makes its own key at its first call, so one of these is destroyed on each side. */
static void make_keys(void (*early)(void *), void (*late)(void *)) {
  REQUIRE(pthread_key_create(&early_key, early) == 0);
  churn(64, 1);
  REQUIRE(pthread_key_create(&late_key, late) == 0);
}

/* A key's value counts the rounds of destructors. Returns whether this one is the last. */
static bool ask_for_another_round(pthread_key_t key, void *round) {
  if ((uintptr_t)round == PTHREAD_DESTRUCTOR_ITERATIONS) return true;
  pthread_setspecific(key, (char *)round + 1);
  return false;
}

static void allocate_a_little(void *unused) {
  (void)unused;
  churn(64, 20);
  churn(2000, 4);
}

static void allocate_early(void *round) {
  ask_for_another_round(early_key, round);
  allocate_a_little(NULL);
}

static void allocate_in_last_round(void *round) {
  if (ask_for_another_round(late_key, round)) allocate_a_little(NULL);
}

static void *set_destructors(void *variant) {
  uintptr_t bits = (uintptr_t)variant;
  if (bits & 1) allocate_a_little(NULL);
  if (bits & 2) __cxa_thread_atexit_impl(allocate_a_little, NULL, &__dso_handle);
  if (bits & 4) pthread_setspecific(early_key, (void *)1);
  pthread_setspecific(late_key, (void *)1);
  return NULL;
}

void allocate_in_destructors(void) {
  make_keys(allocate_early, allocate_in_last_round);
  long before = 0;
  for (uintptr_t i = 0; i < 4000; i++) {
    if (i == 100) before = self_rss();
    join_thread(start_thread(set_destructors, (void *)(i % 2 ? 0 : i / 2)));
  }
  REQUIRE_AT_MOST(self_rss() - before, 2 * MiB);
}

enum { BEQUEST = 16, BEQUEST_SIZE = 512 };
static void *bequest[BEQUEST];

static void free_in_last_round(void *round) {
  if (!ask_for_another_round(late_key, round)) return;
  for (int i = 0; i < BEQUEST; i++) drop_block(bequest[i], BEQUEST_SIZE);
}

void first_call_is_a_late_free(void) {
  make_keys(NULL, free_in_last_round);
  long before = 0;
  for (int thread = 0; thread < 3000; thread++) { /* 24 MiB in all */
    if (thread == 100) before = self_rss();
    for (int i = 0; i < BEQUEST; i++) bequest[i] = take_block(BEQUEST_SIZE);
    join_thread(start_thread(set_destructors, NULL));
  }
  REQUIRE_AT_MOST(self_rss() - before, 2 * MiB);
}

static atomic_int finished;

static void *nap(void *unused) {
  usleep(2000);
  finished++;
  return unused;
}

/* With more big stacks than glibc keeps, some of these threads first call free after their last
 * destructor. Their stacks are then reused, with the keys' values still in them. */
void detached_threads_never_allocate(void) {
  enum { BURST = 24 };
  pthread_attr_t attributes;
  pthread_attr_init(&attributes);
  pthread_attr_setstacksize(&attributes, 8 * MiB);
  pthread_attr_setdetachstate(&attributes, PTHREAD_CREATE_DETACHED);
  for (uintptr_t burst = 1; burst <= 30; burst++) {
    stop = false;
    finished = 0;
    pthread_t worker = start_thread(keep_churning, (void *)(burst << 32));
    for (int i = 0; i < BURST; i++) {
      REQUIRE(pthread_create(&(pthread_t){0}, &attributes, nap, NULL) == 0);
    }
    do usleep(2000);
    while (finished < BURST);
    stop = true;
    join_thread(worker);
    subject_trim();
  }
}

static bool set_priority(int priority) {
  struct sched_param parameters = {.sched_priority = priority};
  return pthread_setschedparam(pthread_self(), SCHED_FIFO, &parameters) == 0;
}

static void *work_at_low_priority(void *seed) {
  REQUIRE(set_priority(1));
  for (char *next = seed; !stop; next++) {
    churn_once(next);
    subject_trim();
  }
  return NULL;
}

/* Under SCHED_FIFO on one core, the low thread runs only while the high one sleeps. If the high one
 * ever spins or yields for it, the program hangs until its alarm. */
void wait_for_lower_priority(void) {
  cpu_set_t one_core;
  CPU_ZERO(&one_core);
  CPU_SET(sched_getcpu(), &one_core);
  REQUIRE(sched_setaffinity(0, sizeof one_core, &one_core) == 0);
  if (!set_priority(2)) skip("real-time scheduling is not allowed here");
  pthread_t low = start_thread(work_at_low_priority, (void *)((uintptr_t)1 << 32));
  for (uintptr_t i = 0; i < 400; i++) {
    usleep(50 + i % 200);
    if (i % 2) subject_trim();
    churn_once((void *)i);
  }
  stop = true;
  join_thread(low);
}
