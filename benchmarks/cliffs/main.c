// random_program SEED [--describe]: runs the seed's program on whatever malloc it is given, and
// prints what that cost. With --describe it only says what the program is.
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

#include "block.h"
#include "plan.h"

struct run {
  struct phase phase;
  struct block *tables[MOST_THREADS];  // after the phase they hold the blocks that it keeps
  pthread_barrier_t barrier;
  pthread_mutex_t turn;
};

struct worker {
  struct run *run;
  size_t index;
  pthread_t thread;
};

static void play_round(const struct phase *phase, struct block *table, bool first,
                       uint64_t *state) {
  size_t count = phase->blocks;
  if (phase->life == LIFE_DROP || phase->life == LIFE_DROP_BACKWARDS) {
    for (size_t i = 0; i < count; i++) {
      block_free(phase, &table[phase->life == LIFE_DROP ? i : count - 1 - i]);
    }
  }
  for (size_t i = 0; i < count; i++) {
    struct block *slot = &table[phase->life == LIFE_RANDOM && !first ? draw(state, count) : i];
    block_free(phase, slot);
    *slot = block_make(phase, state);
  }
}

static void *work(void *argument) {
  const struct worker *worker = argument;
  struct run *run = worker->run;
  const struct phase *phase = &run->phase;
  uint64_t state = phase->seed + worker->index;
  size_t table = worker->index;
  if (phase->crew == CREW_IN_TURN) pthread_mutex_lock(&run->turn);
  for (size_t round = 0; round < phase->rounds; round++) {
    play_round(phase, run->tables[table], round == 0, &state);
    if (phase->crew == CREW_SWAPPING) {
      pthread_barrier_wait(&run->barrier);
      table = (table + 1) % phase->threads;
    }
  }
  // All tables are full at once, so that the peak does not depend on the scheduler.
  if (phase->crew == CREW_TOGETHER) pthread_barrier_wait(&run->barrier);
  for (size_t i = 0; i < phase->blocks; i++) {
    bool kept = phase->keep_one_in && !draw(&state, phase->keep_one_in);
    if (!kept) block_free(phase, &run->tables[table][i]);
  }
  if (phase->crew == CREW_IN_TURN) pthread_mutex_unlock(&run->turn);
  pthread_barrier_wait(&run->barrier);
  if (phase->idle_ms) usleep(phase->idle_ms * 1000);
  return NULL;
}

// The calling thread is the first worker, so a program with no other threads can be drawn too.
static void play(struct run *run) {
  size_t threads = run->phase.threads;
  struct worker workers[MOST_THREADS] = {{.run = run}};
  pthread_barrier_init(&run->barrier, NULL, threads);
  pthread_mutex_init(&run->turn, NULL);
  for (size_t i = 0; i < threads; i++) {
    run->tables[i] = calloc(run->phase.blocks, sizeof(struct block));
    require(run->tables[i] != NULL, "out of memory");
  }
  for (size_t i = 1; i < threads; i++) {
    workers[i] = (struct worker){.run = run, .index = i};
    require(!pthread_create(&workers[i].thread, NULL, work, &workers[i]), "cannot start a thread");
  }
  work(&workers[0]);
  for (size_t i = 1; i < threads; i++) pthread_join(workers[i].thread, NULL);
}

static void free_kept(struct run *run) {
  for (size_t t = 0; t < run->phase.threads && run->tables[t]; t++) {
    for (size_t i = 0; i < run->phase.blocks; i++) block_free(&run->phase, &run->tables[t][i]);
    free(run->tables[t]);
    run->tables[t] = NULL;
  }
}

static void play_in_child(struct run *runs, size_t index) {
  pid_t child = fork();
  require(child >= 0, "cannot fork");
  if (child == 0) {
    for (size_t i = 0; i < index; i++) free_kept(&runs[i]);
    play(&runs[index]);
    free_kept(&runs[index]);
    _exit(0);
  }
  int status = 0;
  require(waitpid(child, &status, 0) == child, "cannot wait for the child");
  if (WIFSIGNALED(status)) fprintf(stderr, "%s:\n", strsignal(WTERMSIG(status)));
  require(status == 0, "the forked child failed");
}

// Not ru_maxrss, which starts from the size of the process that called exec.
static long own_peak_kib(void) {
  FILE *status = fopen("/proc/self/status", "r");
  require(status != NULL, "cannot read /proc/self/status");
  long peak = 0;
  for (char line[256]; fgets(line, sizeof line, status);) {
    if (!strncmp(line, "VmHWM:", 6)) peak = strtol(line + 6, NULL, 10);
  }
  fclose(status);
  return peak;
}

static double cpu_ms(const struct rusage *usage) {
  return (double)(usage->ru_utime.tv_sec + usage->ru_stime.tv_sec) * 1e3 +
         (double)(usage->ru_utime.tv_usec + usage->ru_stime.tv_usec) / 1e3;
}

static void print_cost(void) {
  struct rusage self, children;
  getrusage(RUSAGE_SELF, &self);
  getrusage(RUSAGE_CHILDREN, &children);
  long peak = own_peak_kib();
  if (children.ru_maxrss > peak) peak = children.ru_maxrss;
  printf("peak_mib=%.2f\ncpu_ms=%.2f\n", (double)peak / 1024, cpu_ms(&self) + cpu_ms(&children));
}

int main(int argc, char **argv) {
  bool describe = argc == 3 && !strcmp(argv[2], "--describe");
  require((argc == 2 || describe) && argv[1][0] && !argv[1][strspn(argv[1], "0123456789")],
          "usage: random_program SEED [--describe]");
  uint64_t state = strtoull(argv[1], NULL, 10);
  static struct run runs[PHASES];
  for (size_t i = 0; i < PHASES; i++) {
    runs[i].phase = phase_draw(&state);
    if (describe) {
      phase_print(&runs[i].phase);
      fputs(i + 1 < PHASES ? "; " : "\n", stdout);
    } else if (runs[i].phase.forked) {
      play_in_child(runs, i);
    } else {
      play(&runs[i]);
    }
  }
  if (describe) return 0;
  for (size_t i = 0; i < PHASES; i++) free_kept(&runs[i]);
  print_cost();
  return 0;
}
