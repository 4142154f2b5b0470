#include "lib/base/settings.h"

#include <signal.h>
#include <sys/auxv.h>
#include <unistd.h>

#include "lib/base/cgroup.h"
#include "lib/base/chars.h"
#include "lib/base/lock.h"
#include "lib/base/message.h"

#define PREFIX "TIERALLOC_"
#define KIB INT64_C(1024)

enum {
  AUTO = -1,
  AUTO_PERCENT = 80,         /* the rest is for stacks, code, other mappings and bursts */
  DEFAULT_RATE = 512 * 1024, /* as in Go and jemalloc: about 2,000 samples for each GiB */
  FIRST_REALTIME = 34,       /* the C library keeps the two real-time signals before it */
};

typedef struct unit {
  const char *word;
  int64_t scale;
} unit;

/* A value is one of `words`, or a number followed by one of `units`. */
typedef struct kind {
  const unit *words;
  const unit *units;
  const char *expected;
} kind;

/* clang-format off */
static const unit none[] = {{NULL, 0}};
static const unit switches[] = {
    {"1", 1}, {"on", 1}, {"true", 1}, {"yes", 1},
    {"0", 0}, {"off", 0}, {"false", 0}, {"no", 0}, {NULL, 0}};
static const unit endless[] = {{"off", TIER_SETTING_OFF}, {"never", TIER_SETTING_OFF}, {NULL, 0}};
static const unit off[] = {{"off", TIER_SETTING_OFF}, {NULL, 0}};
static const unit off_or_auto[] = {{"off", TIER_SETTING_OFF}, {"auto", AUTO}, {NULL, 0}};
static const unit plain[] = {{"", 1}, {NULL, 0}};
/* Those that neither report a fault nor ask a program to end or stop. */
static const unit signals[] = {
    {"off", 0}, {"usr1", SIGUSR1}, {"usr2", SIGUSR2}, {"hup", SIGHUP}, {"quit", SIGQUIT},
    {"urg", SIGURG}, {"prof", SIGPROF}, {"winch", SIGWINCH}, {"pwr", SIGPWR}, {NULL, 0}};
static const unit times[] = {
    {"", 1}, {"ms", 1}, {"s", 1000}, {"sec", 1000}, {"m", 60000}, {"min", 60000}, {"h", 3600000},
    {NULL, 0}};
static const unit sizes[] = {
    {"", 1}, {"b", 1},
    {"k", KIB}, {"kb", KIB}, {"kib", KIB},
    {"m", KIB << 10}, {"mb", KIB << 10}, {"mib", KIB << 10},
    {"g", KIB << 20}, {"gb", KIB << 20}, {"gib", KIB << 20},
    {"t", KIB << 30}, {"tb", KIB << 30}, {"tib", KIB << 30}, {NULL, 0}};
/* clang-format on */

static const kind a_switch = {switches, none, "on or off"};
static const kind a_time = {endless, times, "a time such as 500ms or 10s, or off"};
static const kind a_size = {none, sizes, "a size such as 64M"};
static const kind a_limit = {off, sizes, "a size such as 2G, or off"};
static const kind a_soft_limit = {off_or_auto, sizes, "a size such as 1.5G, auto or off"};
static const kind a_rate = {off, sizes, "a size such as 512K, or off"};
static const kind a_path = {off, none, "a path of under 1024 bytes, or off"};
static const kind a_signal = {
    signals, plain, "USR1, USR2, HUP, QUIT, URG, PROF, WINCH, PWR, a real-time number, or off"};

static const struct {
  const char *name;
  const kind *kind;
} settings[TIER_SETTING_COUNT] = {
    [TIER_DECAY] = {"decay", &a_time},
    [TIER_CACHE_CAP] = {"cache_cap", &a_size},
    [TIER_TOTAL_CACHE_CAP] = {"total_cache_cap", &a_size},
    [TIER_HUGE_PAGES] = {"huge_pages", &a_switch},
    [TIER_BACKGROUND_THREAD] = {"background_thread", &a_switch},
    [TIER_STATS_AT_EXIT] = {"stats_at_exit", &a_switch},
    [TIER_CHECKED] = {"checked", &a_switch},
    [TIER_LEAK_REPORT] = {"leak_report", &a_switch},
    [TIER_SANITIZER_HOOKS] = {"sanitizer_hooks", &a_switch},
    [TIER_HARDENED] = {"hardened", &a_switch},
    [TIER_LIMIT] = {"limit", &a_limit},
    [TIER_SOFT_LIMIT] = {"soft_limit", &a_soft_limit},
    [TIER_PROFILE_RATE] = {"profile_rate", &a_rate},
    [TIER_PROFILE_PATH] = {"profile_path", &a_path},
    [TIER_PROFILE_SIGNAL] = {"profile_signal", &a_signal},
};

int64_t tier_setting_values[TIER_SETTING_COUNT] = {
    [TIER_DECAY] = 4000, /* memory is back within about three periods */
    [TIER_CACHE_CAP] = 16 * TIER_MIB,
    [TIER_TOTAL_CACHE_CAP] = 64 * TIER_MIB,
    [TIER_HUGE_PAGES] = 1,
    [TIER_SANITIZER_HOOKS] = 1,
    [TIER_LIMIT] = TIER_SETTING_OFF,
    [TIER_SOFT_LIMIT] = TIER_SETTING_OFF,
    [TIER_PROFILE_RATE] = TIER_SETTING_OFF,
};

/* A writer fills the copy that is not current, so a reader never waits for one. */
static struct {
  tier_lock writers;
  unsigned version; /* its low bit picks the current copy */
} path_state = {.writers = {.mutex = PTHREAD_MUTEX_INITIALIZER, .shared = true}};
static char path_copies[2][TIER_SETTING_PATH_SIZE];

static bool is_space(char c) { return c == ' ' || (c >= '\t' && c <= '\r'); }

/* Whether `text` begins with `word`, in either case. */
static bool begins_with(const char *text, const char *word) {
  for (; *word; text++, word++) {
    if ((*text >= 'A' && *text <= 'Z' ? *text - 'A' + 'a' : *text) != *word) return false;
  }
  return true;
}

static bool is_word(const char *text, size_t length, const char *word) {
  return tier_chars_length(word) == length && begins_with(text, word);
}

static const char *skip_spaces(const char *text) {
  while (is_space(*text)) text++;
  return text;
}

static const unit *find_unit(const unit *units, const char *text) {
  text = skip_spaces(text);
  size_t length = tier_chars_length(text);
  while (length > 0 && is_space(text[length - 1])) length--;
  while (units->word && !is_word(text, length, units->word)) units++;
  return units->word ? units : NULL;
}

static bool parse(const kind *kind, const char *text, int64_t *value) {
  const unit *unit = find_unit(kind->words, text);
  if (unit) {
    *value = unit->scale;
    return true;
  }
  text = skip_spaces(text);
  if (!tier_is_digit(*text)) return false;
  int64_t whole = 0;
  for (; tier_is_digit(*text); text++) {
    if (__builtin_mul_overflow(whole, 10, &whole)) return false;
    if (__builtin_add_overflow(whole, *text - '0', &whole)) return false;
  }
  int64_t millionths = 0;
  if (*text == '.' && tier_is_digit(text[1])) {
    text++;
    for (int64_t place = 100000; tier_is_digit(*text); place /= 10)
      millionths += place * (*text++ - '0');
  }
  unit = find_unit(kind->units, text);
  if (!unit || (millionths != 0 && unit->scale == 1)) return false;
  return !__builtin_mul_overflow(whole, unit->scale, &whole) &&
         !__builtin_add_overflow(whole, millionths * unit->scale / 1000000, value);
}

static bool parse_signal(const char *text, int64_t *value) {
  text = skip_spaces(text);
  if (begins_with(text, "sig")) text += 3;
  if (!parse(&a_signal, text, value)) return false;
  for (const unit *signal = signals; signal->word; signal++) {
    if (signal->scale == *value) return true;
  }
  return *value >= FIRST_REALTIME && *value < _NSIG;
}

static void store_path(const char *path) {
  tier_lock_take(&path_state.writers);
  unsigned next = TIER_PEEK(path_state.version) + 1;
  size_t i = 0;
  do {
    /* Release: a reader that sees this byte also sees that its version is out of date. */
    __atomic_store_n(&path_copies[next % 2][i], path[i], __ATOMIC_RELEASE);
  } while (path[i++]);
  __atomic_store_n(&path_state.version, next, __ATOMIC_RELEASE); /* publishes the copy */
  tier_lock_drop(&path_state.writers);
}

void tier_settings_get_path(char path[TIER_SETTING_PATH_SIZE]) {
  unsigned version;
  do { /* each acquire pairs with a release in store_path */
    version = __atomic_load_n(&path_state.version, __ATOMIC_ACQUIRE);
    size_t i = 0;
    while ((path[i] = __atomic_load_n(&path_copies[version % 2][i], __ATOMIC_ACQUIRE))) i++;
  } while (version != TIER_PEEK(path_state.version));
}

/* Until a rate is given, sampling is on just when there is a path. */
static bool rate_was_given;

static bool set_path(const char *text) {
  if (tier_chars_length(text) >= TIER_SETTING_PATH_SIZE) return false;
  bool has_path = *text && !find_unit(a_path.words, text);
  store_path(has_path ? text : "");
  TIER_POKE(tier_setting_values[TIER_PROFILE_PATH], has_path);
  if (!TIER_PEEK(rate_was_given)) {
    TIER_POKE(tier_setting_values[TIER_PROFILE_RATE], has_path ? DEFAULT_RATE : TIER_SETTING_OFF);
  }
  return true;
}

static bool set_value(tier_setting_id id, const char *text) {
  if (id == TIER_PROFILE_PATH) return set_path(text);
  const kind *kind = settings[id].kind;
  int64_t value;
  if (!(kind == &a_signal ? parse_signal(text, &value) : parse(kind, text, &value))) return false;
  if (value == AUTO) {
    value = tier_cgroup_memory_limit("");
    if (value != TIER_SETTING_OFF)
      value = value / 100 * AUTO_PERCENT + value % 100 * AUTO_PERCENT / 100;
  }
  if (value == 0 && kind->words == off) value = TIER_SETTING_OFF; /* as in tier_policy's limit */
  if (id == TIER_PROFILE_RATE) TIER_POKE(rate_was_given, true);
  TIER_POKE(tier_setting_values[id], value);
  return true;
}

tier_setting_id tier_settings_find(const char *name, size_t length) {
  int id = 0;
  while (id < TIER_SETTING_COUNT && !is_word(name, length, settings[id].name)) id++;
  return (tier_setting_id)id;
}

static void say_unknown(const char *prefix, const char *name, int shown) {
  char names[256];
  names[0] = '\0';
  for (int id = 0; id < TIER_SETTING_COUNT; id++) {
    if (id > 0) tier_chars_append(names, sizeof names, ", ");
    tier_chars_append(names, sizeof names, settings[id].name);
  }
  for (char *c = names; *prefix && *c; c++) { /* as a variable's name is written */
    if (*c >= 'a' && *c <= 'z') *c += 'A' - 'a';
  }
  tier_say("ignoring the unknown setting %s%.*s; the settings are %s", prefix, shown, name, names);
}

static tier_setting_id set(const char *prefix, const char *name, size_t length, const char *text) {
  int shown = (int)tier_min(length, 80);
  tier_setting_id id = tier_settings_find(name, length);
  if (id == TIER_SETTING_COUNT) {
    say_unknown(prefix, name, shown);
  } else if (!set_value(id, text)) {
    tier_say("ignoring %s%.*s=\"%.80s\": expected %s", prefix, shown, name, text,
             settings[id].kind->expected);
    id = TIER_SETTING_COUNT;
  }
  return id;
}

tier_setting_id tier_settings_set(const char *name, size_t length, const char *value) {
  return set("", name, length, value);
}

void tier_settings_load(void) {
  static bool loaded;
  if (TIER_PEEK(loaded) || !environ) return;
  TIER_POKE(loaded, true);
  for (char **variable = environ; *variable; variable++) {
    const char *name = tier_chars_after(*variable, PREFIX);
    if (!name) continue;
    /* Only the C library knows this. If a replacement allocates, `loaded` ends the recursion. */
    if (getauxval(AT_SECURE)) return;
    size_t length = tier_chars_until(name, '=');
    if (name[length]) set(PREFIX, name, length, name + length + 1);
  }
}
