/* Usage: faults SUBJECT [MISUSE]
 * Commits each misuse at each size in a child, which must abort with one line that names the fault
 * and the address. */
#include <signal.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include "tests/hardened/misuse.h"
#include "tests/operations/subject.h"
#include "tests/support/require.h"
#include "tests/support/self.h"

static void **blamed; /* shared with the children */

void *blame(void *p) { return *blamed = p; }

static bool applies(unsigned needs) {
  return !(needs & THREADS && the.single_client) && !(needs & SIZED && subject_is("malloc")) &&
         !(needs & LISTED && size > 512 * KiB) && !(needs & SMALL && size > 32 * KiB);
}

static bool is_caught(const misuse *misuse) {
  int ends[2], status;
  *blamed = NULL;
  REQUIRE(pipe(ends) == 0);
  pid_t child = fork();
  REQUIRE(child >= 0);
  if (child == 0) {
    dup2(ends[1], STDERR_FILENO);
    misuse->commit();
    _exit(0);
  }
  close(ends[1]);
  REQUIRE(waitpid(child, &status, 0) == child);
  char said[1024] = "", address[64];
  REQUIRE(read(ends[0], said, sizeof said - 1) >= 0);
  close(ends[0]);
  snprintf(address, sizeof address, "address %p,", *blamed);
  if (WIFSIGNALED(status) && WTERMSIG(status) == SIGABRT && strstr(said, "tieralloc: ") == said &&
      strchr(said, '\n') == said + strlen(said) - 1 && strstr(said, misuse->fault) &&
      strstr(said, address)) {
    return true;
  }
  fprintf(stderr, "%s, %s, size %zu: wanted \"%s\" and %s but got status %#x and: %s\n", the.name,
          misuse->name, size, misuse->fault, address, status, said);
  return false;
}

int main(int argc, char **argv) {
  static const size_t sizes[] = {8, 40, 1000, 20000, 100000, MiB, 40 * MiB};
  REQUIRE(argc >= 2);
  prctl(PR_SET_DUMPABLE, 0); /* no core files */
  blamed = mmap(NULL, sizeof *blamed, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
  REQUIRE(blamed != MAP_FAILED);
  subject_open(argv[1]);
  int tried = 0, missed = 0;
  for (const misuse *misuse = misuses; misuse->name; misuse++) {
    if (argc > 2 && strcmp(argv[2], misuse->name) != 0) continue;
    for (size_t i = 0; i < sizeof sizes / sizeof *sizes; i++) {
      size = sizes[i];
      if (!applies(misuse->needs)) continue;
      tried++;
      missed += !is_caught(misuse);
    }
  }
  return tried == 0 || missed > 0;
}
