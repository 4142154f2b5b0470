/* trace_execs PREFIX COMMAND...: runs a command, and whenever one of its processes starts a
 * program, appends "exec PROGRAM" to the file PREFIX.PID. The dynamic linker logs to the same
 * files, so a program that it never saw shows as such a line with nothing after it. The exit status
 * tells only whether tracing worked. */
#include <limits.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/ptrace.h>
#include <sys/wait.h>
#include <unistd.h>

enum {
  FOLLOW_ALL = PTRACE_O_TRACEEXEC | PTRACE_O_TRACEFORK | PTRACE_O_TRACEVFORK | PTRACE_O_TRACECLONE
};

static _Noreturn void fail(const char *what) {
  perror(what);
  _exit(EXIT_FAILURE);
}

static void log_exec(const char *prefix, pid_t pid) {
  char path[PATH_MAX];
  char program[PATH_MAX] = "an unreadable program";
  (void)snprintf(path, sizeof path, "/proc/%d/exe", pid);
  ssize_t length = readlink(path, program, sizeof program - 1);
  if (length > 0) program[length] = '\0';
  (void)snprintf(path, sizeof path, "%s.%d", prefix, pid);
  FILE *log = fopen(path, "a");
  if (!log || fprintf(log, "exec %s\n", program) < 0 || fclose(log) != 0) fail(path);
}

/* The child waits on the pipe until it is traced. */
static pid_t start_traced(char **command) {
  int traced[2];
  if (pipe(traced) != 0) fail("pipe");
  pid_t child = fork();
  if (child < 0) fail("fork");
  if (child == 0) {
    char byte;
    close(traced[1]);
    if (read(traced[0], &byte, 1) != 1) _exit(EXIT_FAILURE);
    close(traced[0]);
    execvp(command[0], command);
    fail(command[0]);
  }
  if (ptrace(PTRACE_SEIZE, child, NULL, (void *)(intptr_t)FOLLOW_ALL) != 0) {
    fail("cannot follow the command's processes with ptrace");
  }
  if (write(traced[1], "", 1) != 1) fail("write");
  return child;
}

int main(int argc, char **argv) {
  if (argc < 3) {
    (void)fputs("usage: trace_execs PREFIX COMMAND...\n", stderr);
    return EXIT_FAILURE;
  }
  pid_t command = start_traced(argv + 2);
  for (;;) {
    int status;
    pid_t pid = waitpid(-1, &status, __WALL);
    if (pid < 0) fail("waitpid");
    if (WIFSTOPPED(status)) {
      int event = status >> 16;
      if (event == PTRACE_EVENT_EXEC) log_exec(argv[1], pid);
      ptrace(PTRACE_CONT, pid, NULL, (void *)(intptr_t)(event ? 0 : WSTOPSIG(status)));
    } else if (pid == command) {
      return EXIT_SUCCESS;
    }
  }
}
