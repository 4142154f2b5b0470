#include "tools/launcher/obstacle.h"

#include <fcntl.h>
#include <limits.h>
#include <link.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/xattr.h>
#include <unistd.h>

enum { LINE_SIZE = 256, MOST_INTERPRETERS = 5 }; /* the kernel's limits for #! */

typedef struct program {
  union {
    ElfW(Ehdr) elf;
    char line[LINE_SIZE + 1];
  } start;
  char loader[PATH_MAX]; /* empty if it names none */
} program;

/* What cannot be read is left as zeros. */
static void read_program(const char *path, program *out) {
  memset(out, 0, sizeof *out);
  int fd = open(path, O_RDONLY | O_CLOEXEC);
  if (fd < 0) return;
  const ElfW(Ehdr) *elf = &out->start.elf;
  bool is_elf = read(fd, &out->start, LINE_SIZE) > 0 && !memcmp(elf->e_ident, ELFMAG, SELFMAG);
  for (size_t i = 0; is_elf && i < elf->e_phnum; i++) {
    ElfW(Phdr) segment;
    if (pread(fd, &segment, sizeof segment, elf->e_phoff + i * sizeof segment) != sizeof segment)
      break;
    if (segment.p_type == PT_INTERP && pread(fd, out->loader, PATH_MAX - 1, segment.p_offset) > 0)
      break;
  }
  close(fd);
}

static bool is_runnable(const char *path, struct stat *status) {
  return stat(path, status) == 0 && S_ISREG(status->st_mode) && access(path, X_OK) == 0;
}

static const char *obstacle_in(const char *path) {
  program it, self;
  struct stat status;
  char interpreter[LINE_SIZE];
  for (int depth = 0;; depth++) {
    if (depth > MOST_INTERPRETERS || !is_runnable(path, &status)) return NULL;
    read_program(path, &it);
    if (sscanf(it.start.line, "#!%255s", interpreter) != 1) break;
    path = interpreter;
  }
  if ((status.st_mode & S_ISUID) && status.st_uid != getuid()) return "is setuid";
  if ((status.st_mode & S_ISGID) && status.st_gid != getgid()) return "is setgid";
  if (getuid() != 0 && getxattr(path, "security.capability", NULL, 0) > 0)
    return "has file capabilities";
  if (memcmp(it.start.elf.e_ident, ELFMAG, SELFMAG) != 0) return NULL;

  read_program("/proc/self/exe", &self); /* which was built as the library was */
  if (!*self.loader) return NULL;
  if (it.start.elf.e_ident[EI_CLASS] != self.start.elf.e_ident[EI_CLASS] ||
      it.start.elf.e_machine != self.start.elf.e_machine) {
    return "is for another architecture";
  }
  if (!*it.loader) return "is statically linked";
  if (!strstr(it.loader, "ld-musl") != !strstr(self.loader, "ld-musl"))
    return "uses another C library";
  return NULL;
}

const char *find_obstacle(const char *command) {
  if (strchr(command, '/')) return obstacle_in(command);
  const char *folder = getenv("PATH");
  if (!folder) folder = "/bin:/usr/bin";
  for (;;) {
    char path[PATH_MAX];
    struct stat status;
    int length = (int)strcspn(folder, ":");
    int size = snprintf(path, sizeof path, "%.*s%s%s", length, folder, length ? "/" : "", command);
    if (size < PATH_MAX && is_runnable(path, &status)) return obstacle_in(path);
    if (!folder[length]) return NULL;
    folder += length + 1;
  }
}
