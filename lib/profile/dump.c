/* The signal's handler writes the profile itself. A thread for that would not survive fork, and
 * would forbid what only a single-threaded process may do. */
#include "lib/profile/dump.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <sys/stat.h>

#include "lib/base/chars.h"
#include "lib/base/kernel.h"
#include "lib/base/lock.h"
#include "lib/base/message.h"
#include "lib/base/os.h"
#include "lib/base/settings.h"
#include "lib/profile/pprof.h"

/* They are mapped, because the handler may be on a small stack. */
typedef struct paths {
  char pattern[TIER_SETTING_PATH_SIZE];
  char final[TIER_SETTING_PATH_SIZE];
  char partial[TIER_SETTING_PATH_SIZE + 64];
} paths;

static bool append_number(char *path, size_t size, uint64_t number) {
  char digits[21];
  char *first = digits + sizeof digits - 1;
  *first = '\0';
  do *--first = (char)('0' + number % 10);
  while (number /= 10);
  return tier_chars_append(path, size, first);
}

bool tier_dump_expand(char *path, size_t size, const char *pattern, uint64_t pid, uint64_t count) {
  path[0] = '\0';
  bool fits = true;
  for (const char *c = pattern; *c && fits; c++) {
    if (c[0] == '%' && (c[1] == 'p' || c[1] == 'n')) {
      fits = append_number(path, size, *++c == 'p' ? pid : count);
    } else {
      if (c[0] == '%' && c[1] == '%') c++;
      fits = tier_chars_append(path, size, (char[]){*c, '\0'});
    }
  }
  return fits;
}

static int write_file(const char *path, int flags) {
  /* Opening does not wait for a FIFO to get a reader, but writing does wait. */
  flags |= O_WRONLY | O_CREAT | O_CLOEXEC | O_NOCTTY | O_NONBLOCK;
  long fd = TIER_SYSCALL(SYS_openat, AT_FDCWD, path, flags, 0666);
  if (fd < 0) return (int)-fd;
  TIER_SYSCALL(SYS_fcntl, fd, F_SETFL, 0);
  int error = tier_pprof_write((int)fd);
  long closed = TIER_SYSCALL(SYS_close, fd);
  return error || closed == -EINTR ? error : (int)-closed;
}

/* A new file appears whole, so that a script may wait for its name. One that exists may be a link
 * or a device, and is written in place. */
static int write_whole(paths *paths, uint64_t pid, uint64_t count) {
  char suffix[64];
  tier_dump_expand(suffix, sizeof suffix, ".%p.%n.partial", pid, count);
  tier_chars_append(paths->partial, sizeof paths->partial, paths->final);
  tier_chars_append(paths->partial, sizeof paths->partial, suffix);
  struct stat status;
  if (TIER_SYSCALL(SYS_newfstatat, AT_FDCWD, paths->final, &status, AT_SYMLINK_NOFOLLOW) != 0) {
    int error = write_file(paths->partial, O_EXCL);
    if (!error &&
        TIER_SYSCALL(SYS_renameat2, AT_FDCWD, paths->partial, AT_FDCWD, paths->final, 0) == 0) {
      return 0;
    }
    if (error != EEXIST) TIER_SYSCALL(SYS_unlinkat, AT_FDCWD, paths->partial, 0);
  }
  return write_file(paths->final, O_TRUNC);
}

/* strerror may allocate. */
static const char *describe(int error) {
  switch (error) {
    case ENOENT:
    case ENOTDIR:
      return "no such directory";
    case EACCES:
    case EPERM:
    case EROFS:
      return "not allowed";
    case EISDIR:
      return "it is a directory";
    case ENOSPC:
    case EDQUOT:
      return "no space";
    case ENAMETOOLONG:
      return "the name is too long";
    default:
      return "failed";
  }
}

/* Each process counts from 0, the child of a fork too. */
static uint32_t next_count(uint32_t pid) {
  static uint64_t pid_and_count;
  uint64_t seen = TIER_PEEK(pid_and_count);
  uint32_t count;
  do count = seen >> 32 == pid ? (uint32_t)seen : 0;
  while (!__atomic_compare_exchange_n(&pid_and_count, &seen, ((uint64_t)pid << 32) + count + 1,
                                      true, __ATOMIC_RELAXED, __ATOMIC_RELAXED));
  return count;
}

void tier_dump_write(void) {
  if (!tier_settings_get(TIER_PROFILE_PATH)) return;
  paths *paths = tier_os_map_sparse(sizeof *paths, false);
  if (!paths) {
    tier_say("cannot write the heap profile: out of memory");
    return;
  }
  tier_settings_get_path(paths->pattern);
  uint32_t pid = (uint32_t)TIER_SYSCALL(SYS_getpid, 0);
  uint32_t count = next_count(pid);
  int error = ENAMETOOLONG;
  if (tier_dump_expand(paths->final, sizeof paths->final, paths->pattern, pid, count)) {
    error = write_whole(paths, pid, count);
  }
  if (error) {
    tier_say("cannot write the heap profile %.200s: %s (errno %d)", paths->final, describe(error),
             error);
  }
  tier_os_unmap_sparse(paths, sizeof *paths, false);
}

static void on_signal(int number) {
  if (!tier_settings_get(TIER_PROFILE_PATH)) {
    tier_say("signal %d asks for a heap profile, but profile_path is not set", number);
  }
  tier_dump_write();
}

static struct {
  tier_lock lock;
  int number; /* of the signal that we have, or 0 */
  struct sigaction previous;
} taken = {.lock = TIER_LOCK_INITIALIZER(true, NULL)};

/* A handler that the program has installed since is left alone. */
static void give_back(void) {
  struct sigaction now;
  if (taken.number && sigaction(taken.number, NULL, &now) == 0 && now.sa_handler == on_signal) {
    sigaction(taken.number, &taken.previous, NULL);
  }
  taken.number = 0;
}

int tier_dump_update_signal(void) {
  int saved = errno;
  int error = 0;
  tier_lock_take(&taken.lock);
  int wanted = (int)tier_settings_get(TIER_PROFILE_SIGNAL);
  /* Go's threads can run a handler only on their alternate stacks. */
  static const struct sigaction action = {.sa_handler = on_signal,
                                          .sa_flags = SA_RESTART | SA_ONSTACK};
  struct sigaction before;
  if (wanted != taken.number) give_back();
  if (wanted && sigaction(wanted, &action, &before) != 0) {
    error = errno;
    TIER_POKE(tier_setting_values[TIER_PROFILE_SIGNAL], 0);
  } else if (wanted) {
    if (before.sa_handler != on_signal) taken.previous = before;
    taken.number = wanted;
  }
  tier_lock_drop(&taken.lock);
  if (error) tier_say("cannot take signal %d for heap profiles (errno %d)", wanted, error);
  errno = saved;
  return error;
}
