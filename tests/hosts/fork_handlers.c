/* Usage: fork_handlers CASE
 * Forks beside the fork handlers of another library. They are registered before the allocator's, so
 * this prepare handler runs after its, and this child handler before its. */
#include <semaphore.h>
#include <stdatomic.h>

#include "tests/hosts/host.h"

static void nothing(void) {}
static void (*in_prepare)(void) = nothing, (*in_parent)(void) = nothing,
            (*in_child)(void) = nothing;
static void prepare(void) { in_prepare(); }
static void parent(void) { in_parent(); }
static void child(void) { in_child(); }
static void register_handlers(void) { REQUIRE(pthread_atfork(prepare, parent, child) == 0); }
BEFORE_LIBRARIES(register_handlers);

static void fork_and_churn(void) {
  pid_t pid = fork();
  if (pid == 0) {
    churn(NULL);
    malloc_trim(0);
    _exit(0);
  }
  await_success(pid);
}

/* ---- The prepare handler waits for a thread that needs the allocator ---- */

static pthread_mutex_t library_lock = PTHREAD_MUTEX_INITIALIZER;
static sem_t lock_is_held, fork_has_begun;
static void (*job_under_lock)(void);

static void take_library_lock(void) {
  sem_post(&fork_has_begun);
  pthread_mutex_lock(&library_lock);
}

static void drop_library_lock(void) { pthread_mutex_unlock(&library_lock); }

static void *hold_library_lock(void *unused) {
  pthread_mutex_lock(&library_lock);
  sem_post(&lock_is_held);
  sem_wait(&fork_has_begun);
  job_under_lock();
  pthread_mutex_unlock(&library_lock);
  return unused;
}

static void fork_during(void (*job)(void)) {
  REQUIRE(sem_init(&lock_is_held, 0, 0) == 0 && sem_init(&fork_has_begun, 0, 0) == 0);
  job_under_lock = job;
  in_prepare = take_library_lock;
  in_parent = in_child = drop_library_lock;
  churn(NULL);
  pthread_t holder = start_thread(hold_library_lock, NULL);
  sem_wait(&lock_is_held);
  fork_and_churn();
  join_thread(holder);
}

static void use_the_allocator(void) {
  churn(NULL);
  join_thread(start_thread(churn, NULL));
  malloc_trim(0);
  REQUIRE(mallinfo2().arena > 0);
}

static void use_stdio(void) {
  FILE *file = tmpfile();
  REQUIRE(file && fprintf(file, "%100000d\n", 1) > 0 && fflush(NULL) == 0);
  rewind(file);
  char *line = NULL;
  REQUIRE(getline(&line, &(size_t){0}, file) == 100001 && fclose(file) == 0);
  free(line);
}

/* glibc's table of handlers grows by realloc, under the lock that fork takes between handlers. */
static void add_handlers(void) {
  for (int i = 0; i < 3000; i++) REQUIRE(pthread_atfork(nothing, nothing, nothing) == 0);
}

/* ---- Forks of a busy parent ---- */

static atomic_bool stop;

static void *keep_churning(void *unused) {
  while (!stop) churn(NULL), malloc_trim(0);
  return unused;
}

/* fork wants the list of streams, which the flusher holds while it waits for the writer's. */
static void *keep_writing(void *file) {
  while (!stop) {
    flockfile(file);
    churn(NULL);
    fputc('x', file);
    funlockfile(file);
    usleep(100);
  }
  return NULL;
}

static void *keep_flushing(void *unused) {
  while (!stop) fflush(NULL), usleep(100);
  return unused;
}

static void *fork_often(void *unused) {
  for (int i = 0; i < 40; i++) fork_and_churn();
  return unused;
}

/* Two threads fork at once, beside two others. */
static void fork_beside(void *(*first)(void *), void *(*second)(void *), void *argument) {
  pthread_t threads[] = {start_thread(first, argument), start_thread(second, argument)};
  pthread_t forker = start_thread(fork_often, NULL);
  fork_often(NULL);
  join_thread(forker);
  stop = true;
  for (size_t i = 0; i < COUNT_OF(threads); i++) join_thread(threads[i]);
}

static void allocate(void) { churn(NULL); }

/* The first to use the allocator in the child is a new thread. The second one runs on while the
 * allocator's own handler does. */
static void start_threads(void) {
  join_thread(start_thread(churn, NULL));
  pthread_detach(start_thread(keep_churning, NULL));
}

int main(int argc, char **argv) {
  if (is_case(argc, argv, "lock")) {
    fork_during(use_the_allocator);
  } else if (is_case(argc, argv, "stdio_under_lock")) {
    fork_during(use_stdio);
  } else if (is_case(argc, argv, "added")) {
    fork_during(add_handlers);
  } else if (is_case(argc, argv, "locked_stream")) {
    FILE *file = tmpfile();
    REQUIRE(file);
    fork_beside(keep_writing, keep_flushing, file);
  } else if (is_case(argc, argv, "allocate")) {
    in_prepare = in_parent = in_child = allocate;
    fork_beside(keep_churning, keep_churning, NULL);
  } else {
    REQUIRE(is_case(argc, argv, "start_threads"));
    in_child = start_threads;
    fork_beside(keep_churning, keep_churning, NULL);
  }
}
