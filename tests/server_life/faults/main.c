/* Usage: on_sized SCENARIO, or on_malloc SCENARIO */
#include <sys/mman.h>
#include <unistd.h>

#include "tests/server_life/faults/scenarios.h"

enum { SKIPPED = 77, SECONDS_UNTIL_HUNG = 90 };

void skip(const char *reason) {
  fprintf(stderr, "%s\n", reason);
  _exit(SKIPPED);
}

pthread_t start_thread(void *(*body)(void *), void *argument) {
  pthread_attr_t attributes;
  pthread_t thread;
  pthread_attr_init(&attributes);
  pthread_attr_setstacksize(&attributes, 256 * KiB);
  REQUIRE(pthread_create(&thread, &attributes, body, argument) == 0);
  pthread_attr_destroy(&attributes);
  return thread;
}

void *join_thread(pthread_t thread) {
  void *result;
  REQUIRE(pthread_join(thread, &result) == 0);
  return result;
}

void *take_block(size_t n) {
  void *p = subject_alloc(n);
  REQUIRE(p);
  stamp(p, n, ~(uintptr_t)p);
  return p;
}

void drop_block(void *p, size_t n) {
  REQUIRE(has_stamp(p, n, ~(uintptr_t)p));
  subject_free(p, n);
}

void *__real_mmap(void *address, size_t size, int access, int flags, int fd, off_t offset);

void **pointer_table(size_t count) {
  void *table = __real_mmap(NULL, count * sizeof(void *), PROT_READ | PROT_WRITE,
                            MAP_PRIVATE | MAP_ANONYMOUS | MAP_POPULATE, -1, 0);
  REQUIRE(table != MAP_FAILED);
  return table;
}

void churn(size_t n, size_t count) {
  REQUIRE(count <= 1024);
  void *blocks[count];
  for (size_t i = 0; i < count; i++) blocks[i] = take_block(n);
  for (size_t i = 0; i < count; i++) drop_block(blocks[i], n);
}

#define SCENARIO(name) \
  { #name, name }

static const struct {
  const char *name;
  void (*run)(void);
} scenarios[] = {
    SCENARIO(fork_while_busy),           SCENARIO(allocate_in_destructors),
    SCENARIO(first_call_is_a_late_free), SCENARIO(detached_threads_never_allocate),
    SCENARIO(wait_for_lower_priority),   SCENARIO(consumer_only_frees),
    SCENARIO(free_at_random_and_trim),   SCENARIO(change_of_class),
    SCENARIO(burst_then_sleep),          SCENARIO(light_threads),
    SCENARIO(trim_alternate_spans),      SCENARIO(grow_one_block),
    SCENARIO(barely_use_zeroed_block),   SCENARIO(run_out_of_64_mib),
    SCENARIO(trim_beside_live_blocks),
};

int main(int argc, char **argv) {
  alarm(SECONDS_UNTIL_HUNG);
  for (size_t i = 0; argc == 2 && i < sizeof scenarios / sizeof *scenarios; i++) {
    if (strcmp(argv[1], scenarios[i].name) == 0) {
      scenarios[i].run();
      return 0;
    }
  }
  fprintf(stderr, "usage: %s SCENARIO\n", argv[0]);
  return 2;
}
