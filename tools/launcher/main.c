/* bin/tieralloc: turns options into the library's variables, preloads it, and becomes a command. */
#include <ctype.h>
#include <errno.h>
#include <getopt.h>
#include <limits.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <tieralloc/tieralloc.h>
#include <unistd.h>

#include "lib/base/settings_text.h"
#include "tools/launcher/obstacle.h"

#define LIBRARY "libtieralloc_malloc.so." TIER_VERSION

enum { REFUSED = 125, CANNOT_RUN = 126, NOT_FOUND = 127 }; /* as env(1) exits */

static const char usage[] =
    "Usage: tieralloc run [OPTION]... [--] COMMAND [ARGUMENT]...\n"
    "       tieralloc --help | --version\n"
    "Runs COMMAND, and the programs that it starts, with tieralloc as their malloc.\n"
    "\n"
    "  --limit SIZE      fail allocations beyond SIZE, such as 2G, or 90% of the cgroup's limit\n"
    "  --hardened        abort on a double free, a bad pointer or an overwritten free block\n"
    "  --profile FILE    write a heap profile for pprof at exit\n"
    "  --stats FILE      write statistics at exit: FILE.prom, FILE.json, or else text\n"
    "  --every TIME      also write those files this often, such as 10s\n"
    "  --set NAME=VALUE  any setting of tieralloc(3), such as decay=5s\n"
    "\n"
    "In FILE, %p is the process id and %n counts the files written.\n";

__attribute__((noreturn, format(printf, 1, 2))) static void refuse(const char *format, ...) {
  va_list arguments;
  va_start(arguments, format);
  fputs("tieralloc: ", stderr);
  vfprintf(stderr, format, arguments);
  fputs("\n", stderr);
  va_end(arguments);
  exit(REFUSED);
}

__attribute__((noreturn)) static void answer(const char *text) {
  if (fputs(text, stdout) < 0 || fflush(stdout) != 0) refuse("cannot write: %s", strerror(errno));
  exit(0);
}

/* Sets a variable to the parts that are not empty, with a colon between. */
static void set_list(const char *variable, const char *first, const char *second) {
  if (!first) first = "";
  if (!second) second = "";
  char *value;
  if (asprintf(&value, "%s%s%s", first, *first && *second ? ":" : "", second) < 0 ||
      setenv(variable, value, 1) != 0) {
    refuse("cannot set %s: %s", variable, strerror(errno));
  }
  free(value);
}

/* Servers change directory, so a relative path is tied to this one. It stays relative if the result
 * would be too long, or if the library would expand a % in the directory's name. */
static bool make_absolute(tier_setting_value value, char path[TIER_SETTING_PATH_SIZE]) {
  char here[PATH_MAX];
  return value.path_length > 0 && *value.path != '/' && getcwd(here, sizeof here) &&
         !strchr(here, '%') &&
         snprintf(path, TIER_SETTING_PATH_SIZE, "%s/%.*s", here, (int)value.path_length,
                  value.path) < TIER_SETTING_PATH_SIZE;
}

static void set(const char *name, size_t length, const char *text) {
  tier_setting_id id = tier_settings_find(name, length);
  if (id == TIER_SETTING_COUNT)
    refuse("there is no setting \"%.*s\"; `man 3 tieralloc` lists them", (int)length, name);
  tier_setting_value value;
  if (!tier_settings_parse(id, text, &value)) {
    refuse("bad value \"%s\" for %s: expected %s", text, tier_settings_name(id),
           tier_settings_expected(id));
  }
  char variable[NAME_MAX], path[TIER_SETTING_PATH_SIZE];
  snprintf(variable, sizeof variable, "TIERALLOC_%s", tier_settings_name(id));
  for (char *c = variable; *c; c++) *c = (char)toupper(*c);
  set_list(variable, make_absolute(value, path) ? path : text, NULL);
}

static void set_named(const char *name, const char *text) { set(name, strlen(name), text); }

static void set_pair(const char *pair) {
  const char *equals = strchr(pair, '=');
  if (!equals) refuse("--set needs NAME=VALUE, not \"%s\"", pair);
  set(pair, (size_t)(equals - pair), equals + 1);
}

/* Returns the command that follows the options. */
static char **take_options(int count, char **words) {
  static const struct option options[] = {
      {"limit", required_argument, NULL, 'l'},   {"hardened", no_argument, NULL, 'H'},
      {"profile", required_argument, NULL, 'p'}, {"stats", required_argument, NULL, 's'},
      {"every", required_argument, NULL, 'e'},   {"set", required_argument, NULL, 'S'},
      {"help", no_argument, NULL, 'h'},          {NULL, 0, NULL, 0}};
  for (;;) {
    const char *word = words[optind];
    int option = getopt_long(count, words, "+:h", options, NULL);
    if (option == -1) return words + optind;
    const char *value = optarg ? optarg : "";
    /* In `--stats -- COMMAND` the value was forgotten. */
    if (option == ':' || !strncmp(value, "--", 2)) refuse("%s needs a value", word);
    switch (option) {
      case 'l':
        set_named("limit", value);
        break;
      case 'H':
        set_named("hardened", "on");
        break;
      case 'p':
        set_named("profile_path", value);
        break;
      case 's':
        set_named("stats_path", value);
        break;
      case 'e':
        set_named("report_every", value);
        break;
      case 'S':
        set_pair(value);
        break;
      case 'h':
        answer(usage);
      default:
        refuse("there is no option \"%s\"; try `tieralloc --help`", word);
    }
  }
}

/* This program is PREFIX/bin/tieralloc, and the library is in PREFIX/lib. Ours goes first in the
 * list, so that it wins over any other malloc. */
static void preload(void) {
  char prefix[PATH_MAX], path[PATH_MAX + sizeof "/lib/" LIBRARY];
  if (!realpath("/proc/self/exe", prefix))
    refuse("cannot read /proc/self/exe: %s", strerror(errno));
  for (int up = 0; up < 2; up++) {
    char *slash = strrchr(prefix, '/');
    if (slash) *slash = '\0';
  }
  snprintf(path, sizeof path, "%s/lib/" LIBRARY, prefix);
  if (access(path, R_OK) != 0) refuse("cannot read %s: %s", path, strerror(errno));
  if (!strpbrk(path, " :")) {
    set_list("LD_PRELOAD", path, getenv("LD_PRELOAD"));
    return;
  }
  /* The loader splits LD_PRELOAD at a space, and its search path only at these. */
  if (strpbrk(path, ":;")) refuse("the loader cannot take a path with : or ; in it: %s", path);
  snprintf(path, sizeof path, "%s/lib", prefix);
  set_list("LD_LIBRARY_PATH", getenv("LD_LIBRARY_PATH"), path);
  set_list("LD_PRELOAD", LIBRARY, getenv("LD_PRELOAD"));
}

int main(int argc, char **argv) {
  const char *verb = argc > 1 ? argv[1] : "";
  if (!strcmp(verb, "--help") || !strcmp(verb, "-h")) answer(usage);
  if (!strcmp(verb, "--version")) answer("tieralloc " TIER_VERSION "\n");
  if (strcmp(verb, "run") != 0) refuse("expected `tieralloc run COMMAND`; try `tieralloc --help`");
  char **command = take_options(argc - 1, argv + 1);
  if (!*command) refuse("COMMAND is missing; try `tieralloc --help`");
  preload();
  const char *obstacle = find_obstacle(*command);
  if (obstacle) fprintf(stderr, "tieralloc: cannot preload: %s %s\n", *command, obstacle);
  execvp(*command, command);
  int error = errno;
  fprintf(stderr, "tieralloc: cannot run %s: %s\n", *command, strerror(error));
  return error == ENOENT ? NOT_FOUND : CANNOT_RUN;
}
