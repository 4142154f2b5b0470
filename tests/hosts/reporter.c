/* Usage: reporter CASE
 * The programs of reports_check.sh. */
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <sys/stat.h>
#include <sys/time.h>
#include <tieralloc/tieralloc.h>

#include "tests/hosts/host.h"

static void await_report(int count) {
  char name[64];
  snprintf(name, sizeof name, "%d.%d.prom", (int)getpid(), count);
  while (access(name, F_OK) != 0) usleep(1000);
}

static int profile_file;
static volatile sig_atomic_t profiles;

static void write_profile(int number) {
  if (number != SIGPROF || !tier_profile_write(profile_file)) abort();
  profiles++;
}

/* Every block is sampled, so most signals come inside the allocator, and many under its locks. */
static void profile_from_a_handler(void) {
  profile_file = fileno(tmpfile());
  REQUIRE(tier_configure("profile_rate", "1"));
  REQUIRE(sigaction(SIGPROF,
                    &(struct sigaction){.sa_handler = write_profile, .sa_flags = SA_RESTART},
                    NULL) == 0);
  while (profiles < 50) {
    int before = profiles;
    setitimer(ITIMER_PROF, &(struct itimerval){.it_value = {0, 1000}}, NULL);
    while (profiles == before) free(malloc(100));
  }
}

static void break_stderr(void) {
  int ends[2];
  signal(SIGPIPE, SIG_DFL);
  REQUIRE(pipe(ends) == 0 && close(ends[0]) == 0);
  REQUIRE(!tier_profile_write(ends[1]) && errno == EPIPE);
  REQUIRE(dup2(ends[1], STDERR_FILENO) == STDERR_FILENO);
}

static void grow_and_die(void) {
  for (int i = 0; i < 10; i++) free(malloc(6 * MiB)); /* the peak stays under a step */
  for (int i = 0; i < 35; i++) REQUIRE(malloc(MiB));
  raise(SIGKILL);
}

static void grow_in_child(void) {
  free(malloc(200 * MiB));
  pid_t child = fork();
  for (int i = 0; i < 35 && child == 0; i++) REQUIRE(malloc(MiB));
  if (child == 0) _exit(0);
  await_success(child);
  printf("%d\n", (int)child);
}

/* A daemon replaces its standard descriptors, and whoever started it waits for them to close. */
static void check_child_has_no_copy_of_stderr(void) {
  struct stat errors, each;
  REQUIRE(fstat(STDERR_FILENO, &errors) == 0);
  pid_t child = fork();
  for (int fd = STDERR_FILENO + 1; fd < 1024 && child == 0; fd++)
    REQUIRE(fstat(fd, &each) != 0 || each.st_ino != errors.st_ino || each.st_dev != errors.st_dev);
  if (child == 0) _exit(0);
  await_success(child);
}

static void fill_stdout(void) {
  REQUIRE(fcntl(STDOUT_FILENO, F_SETFL, O_NONBLOCK) == 0);
  while (write(STDOUT_FILENO, (char[4096]){0}, 4096) > 0) continue;
}

static void load_and_unload(const char *path) {
  void *plugin = dlopen(path, RTLD_NOW);
  REQUIRE(plugin && dlclose(plugin) == 0 && !dlopen(path, RTLD_NOW | RTLD_NOLOAD));
}

int main(int argc, char **argv) {
  free(malloc(100));
  if (is_case(argc, argv, "workers")) {
    pid_t child = fork();
    await_report(1);
    if (child == 0) _exit(0);
    await_success(child);
  }
  for (int i = 0; i < 3 && is_case(argc, argv, "signal"); i++) {
    raise(SIGRTMIN + 3);
    await_report(i);
  }
  if (is_case(argc, argv, "configure")) {
    REQUIRE(tier_configure("report_every", "1h") && tier_configure("stats_path", "%p.%n.prom"));
    REQUIRE(tier_configure("report_every", "5ms"));
    await_report(1);
    REQUIRE(tier_configure("report_every", "off"));
    pthread_exit(NULL); /* the process ends only if the thread has */
  }
  if (is_case(argc, argv, "linger")) usleep(50000);
  if (is_case(argc, argv, "handler")) profile_from_a_handler();
  if (is_case(argc, argv, "pipe")) break_stderr();
  if (is_case(argc, argv, "grow")) grow_and_die();
  if (is_case(argc, argv, "grow_in_child")) grow_in_child();
  if (is_case(argc, argv, "daemon")) check_child_has_no_copy_of_stderr();
  if (is_case(argc, argv, "full_pipe")) fill_stdout();
  if (is_case(argc, argv, "unload")) load_and_unload(getenv("OWN_HEAP"));
}
