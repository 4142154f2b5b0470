/* Threads run commands through popen and system while others allocate and fork. */
#include "tests/hosts/host.h"

enum { THREADS = 4, ROUNDS = 12 };

static void *run_commands(void *total) {
  for (int round = 0; round < ROUNDS; round++) {
    char *command, *line = NULL;
    REQUIRE(asprintf(&command, "printf '%%%dd\\n' 1", 1 + round * 9000) > 0);
    FILE *output = popen(command, "re");
    REQUIRE(output);
    churn(NULL);
    *(long *)total += getline(&line, &(size_t){0}, output);
    REQUIRE(pclose(output) == 0 && WEXITSTATUS(system("exit 3")) == 3);
    free(line);
    free(command);
    pid_t child = fork();
    if (child == 0) churn(NULL), _exit(0);
    await_success(child);
  }
  return NULL;
}

int main(void) {
  pthread_t threads[THREADS];
  long totals[THREADS] = {0};
  for (int i = 0; i < THREADS; i++) threads[i] = start_thread(run_commands, &totals[i]);
  for (int i = 0; i < THREADS; i++) {
    join_thread(threads[i]);
    printf("%ld\n", totals[i]);
  }
}
