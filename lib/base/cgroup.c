/* /proc/self/cgroup names the process's group in each hierarchy. /proc/self/mountinfo says where a
 * hierarchy is mounted, and which of its groups is at the top there. */
#include "lib/base/cgroup.h"

#include "lib/base/chars.h"
#include "lib/base/lines.h"

/* Several times the longest paths that Kubernetes makes, and still easy on a thread's stack. */
enum { PATH_SIZE = 1024 };

/* Version 1 writes "no limit" as INT64_MAX rounded down to a page. */
#define LARGEST_LIMIT (INT64_C(1) << 62)

typedef struct search {
  const char *root;
  const char *self; /* the folder in /proc */
  int64_t tightest;
  bool found_mount;
  const char *group; /* of the hierarchy that is being searched */
  bool version_2;
  const char *key; /* what comes before the number in the file that is being read */
} search;

static bool lists_memory(char *list) {
  while (*list) {
    if (tier_chars_equal(tier_chars_split(&list, ','), "memory")) return true;
  }
  return false;
}

/* mountinfo writes a space as \040. */
static char *unescape(char *path) {
  char *to = path;
  for (const char *from = path; *from; from++) {
    if (*from == '\\' && from[1] && from[2] && from[3]) {
      *to++ = (char)((from[1] - '0') * 64 + (from[2] - '0') * 8 + (from[3] - '0'));
      from += 3;
    } else {
      *to++ = *from;
    }
  }
  *to = '\0';
  return path;
}

static void read_file(search *search, const char *directory, const char *name,
                      void (*visit)(void *search, char *line)) {
  char text[PATH_SIZE]; /* the path, and once the file is open each line */
  text[0] = '\0';
  if (tier_chars_append(text, sizeof text, search->root) &&
      tier_chars_append(text, sizeof text, directory) &&
      tier_chars_append(text, sizeof text, name)) {
    tier_lines_read(text, text, sizeof text, visit, search);
  }
}

static void visit_limit(void *context, char *line) {
  search *search = context;
  const char *digits = tier_chars_after(line, search->key);
  if (!digits || !*digits) return;
  int64_t limit = 0;
  for (; *digits; digits++) {
    if (!tier_is_digit(*digits) || limit > LARGEST_LIMIT / 10) return;
    limit = limit * 10 + (*digits - '0');
  }
  if (limit < search->tightest) search->tightest = limit;
}

static void read_limits(search *search, const char *directory) {
  search->key = "";
  if (search->version_2) {
    read_file(search, directory, "/memory.max", visit_limit);
    read_file(search, directory, "/memory.high", visit_limit); /* above it, a process crawls */
  } else {
    read_file(search, directory, "/memory.limit_in_bytes", visit_limit);
    search->key = "hierarchical_memory_limit "; /* covers the groups above the mount too */
    read_file(search, directory, "/memory.stat", visit_limit);
  }
}

/* `below` is empty or begins with a slash. */
static void climb(search *search, const char *mount_point, const char *below) {
  char directory[PATH_SIZE];
  directory[0] = '\0';
  if (!tier_chars_append(directory, sizeof directory, mount_point) ||
      !tier_chars_append(directory, sizeof directory, below)) {
    return;
  }
  size_t top = tier_chars_length(mount_point);
  read_limits(search, directory);
  for (size_t end = tier_chars_length(directory); end-- > top;) {
    if (directory[end] != '/') continue;
    directory[end] = '\0';
    read_limits(search, directory);
  }
}

/* ID PARENT DEVICE TOP MOUNT_POINT OPTIONS [TAG]... - TYPE SOURCE CONTROLLERS */
static void visit_mount(void *context, char *line) {
  search *search = context;
  for (int i = 0; i < 3; i++) tier_chars_split(&line, ' ');
  const char *top = unescape(tier_chars_split(&line, ' '));
  const char *mount_point = unescape(tier_chars_split(&line, ' '));
  while (*line && !tier_chars_equal(tier_chars_split(&line, ' '), "-")) continue;
  const char *type = tier_chars_split(&line, ' ');
  tier_chars_split(&line, ' ');
  if (!tier_chars_equal(type, search->version_2 ? "cgroup2" : "cgroup")) return;
  if (!search->version_2 && !lists_memory(line)) return;
  const char *below = tier_chars_after(search->group, tier_chars_equal(top, "/") ? "" : top);
  if (!below || (*below && *below != '/')) return;
  /* A group outside the process's cgroup namespace is not under this mount. */
  if (tier_chars_equal(below, "/..") || tier_chars_after(below, "/../")) return;
  search->found_mount = true;
  climb(search, mount_point, below);
}

/* HIERARCHY:CONTROLLERS:GROUP */
static void visit_group(void *context, char *line) {
  search *search = context;
  search->version_2 = tier_chars_equal(tier_chars_split(&line, ':'), "0");
  char *controllers = tier_chars_split(&line, ':');
  search->group = line;
  if (search->version_2 || lists_memory(controllers)) {
    read_file(search, search->self, "/mountinfo", visit_mount);
  }
}

/* /proc/self is the main thread's, and has no mounts once that has called pthread_exit. */
int64_t tier_cgroup_memory_limit(const char *root) {
  search search = {.root = root, .self = "/proc/self", .tightest = INT64_MAX};
  read_file(&search, search.self, "/cgroup", visit_group);
  if (!search.found_mount) {
    search.self = "/proc/thread-self";
    read_file(&search, search.self, "/cgroup", visit_group);
  }
  return search.tightest;
}
