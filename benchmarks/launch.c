/* launch RESULT LIBRARY COMMAND...: runs a command with LIBRARY preloaded (none if it is empty),
 * and writes its seconds, peak RSS in KiB and wait status to the file RESULT. A child's peak RSS
 * starts from its parent's, so the parent has to be this small. */
#include <stdio.h>
#include <stdlib.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

enum { CANNOT_RUN = 127 };

static double now(void) {
  struct timespec time;
  clock_gettime(CLOCK_MONOTONIC, &time);
  return (double)time.tv_sec + (double)time.tv_nsec / 1e9;
}

static int fail(const char *what) {
  perror(what);
  return CANNOT_RUN;
}

int main(int argc, char **argv) {
  if (argc < 4) {
    (void)fputs("usage: launch RESULT LIBRARY COMMAND...\n", stderr);
    return EXIT_FAILURE;
  }
  if (argv[2][0] != '\0' && setenv("LD_PRELOAD", argv[2], 1) != 0) return fail("setenv");
  double start = now();
  pid_t child = fork();
  if (child < 0) return fail("fork");
  if (child == 0) {
    execvp(argv[3], argv + 3);
    _exit(fail(argv[3]));
  }
  int status;
  struct rusage usage;
  if (wait4(child, &status, 0, &usage) < 0) return fail("wait4");
  double seconds = now() - start;

  FILE *result = fopen(argv[1], "w");
  if (!result) return fail(argv[1]);
  (void)fprintf(result, "%.9f %ld %d\n", seconds, usage.ru_maxrss, status);
  return fclose(result) == 0 ? EXIT_SUCCESS : fail(argv[1]);
}
