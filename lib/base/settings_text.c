#include "lib/base/settings_text.h"

#include <signal.h>

#include "lib/base/chars.h"

#define KIB INT64_C(1024)

enum {
  MILLION = 1000000,
  AUTO_PERCENT = 80, /* the rest is for stacks, code, other mappings and bursts */
#ifdef __GLIBC__     /* SIGRTMIN, without the call: the C library keeps the signals before it */
  FIRST_REALTIME = 34,
#else
  FIRST_REALTIME = 35,
#endif
  LAST_REALTIME = _NSIG - 1,
};

/* The part of a text that is still to be read. */
typedef struct slice {
  const char *start, *end;
} slice;

typedef struct unit {
  const char *word;
  int64_t scale;
} unit;

/* clang-format off */
static const unit on_words[] = {{"1", 1}, {"on", 1}, {"true", 1}, {"yes", 1}, {NULL, 0}};
/* "0" turns a switch or a path off too, but elsewhere it is a number. */
static const unit off_words[] = {{"off", 0}, {"false", 0}, {"no", 0}, {NULL, 0}};
static const unit plain[] = {{"", 1}, {NULL, 0}};
static const unit percent[] = {{"%", TIER_SETTING_WHOLE / 100}, {NULL, 0}};
/* Those that neither report a fault nor ask a program to end or stop. */
static const unit signals[] = {
    {"off", 0}, {"usr1", SIGUSR1}, {"usr2", SIGUSR2}, {"hup", SIGHUP}, {"quit", SIGQUIT},
    {"urg", SIGURG}, {"prof", SIGPROF}, {"winch", SIGWINCH}, {"pwr", SIGPWR}, {NULL, 0}};
static const unit times[] = {
    {"", 1}, {"ms", 1}, {"s", 1000}, {"sec", 1000}, {"m", 60000}, {"min", 60000}, {"h", 3600000},
    {NULL, 0}};
static const unit sizes[] = {
    {"", 1}, {"b", 1},
    {"k", KIB}, {"ki", KIB}, {"kb", KIB}, {"kib", KIB},
    {"m", KIB << 10}, {"mi", KIB << 10}, {"mb", KIB << 10}, {"mib", KIB << 10},
    {"g", KIB << 20}, {"gi", KIB << 20}, {"gb", KIB << 20}, {"gib", KIB << 20},
    {"t", KIB << 30}, {"ti", KIB << 30}, {"tb", KIB << 30}, {"tib", KIB << 30}, {NULL, 0}};
/* clang-format on */

static size_t length_of(slice text) { return (size_t)(text.end - text.start); }

static bool is_space(char c) { return c == ' ' || (c >= '\t' && c <= '\r'); }

static slice trimmed(slice text) {
  while (length_of(text) && is_space(*text.start)) text.start++;
  while (length_of(text) && is_space(text.end[-1])) text.end--;
  return text;
}

/* Docker's env files keep the quotes that a shell would take off, and a carriage return. */
static slice unwrapped(slice text) {
  text = trimmed(text);
  bool quoted = length_of(text) >= 2 && (*text.start == '"' || *text.start == '\'') &&
                text.end[-1] == *text.start;
  return quoted ? trimmed((slice){text.start + 1, text.end - 1}) : text;
}

/* Moves past `word`, if the text begins with it in either case. */
static bool take(slice *text, const char *word) {
  const char *c = text->start;
  for (; *word; c++, word++) {
    if (c == text->end || (*c >= 'A' && *c <= 'Z' ? *c - 'A' + 'a' : *c) != *word) return false;
  }
  text->start = c;
  return true;
}

static bool is_word(slice text, const char *word) { return take(&text, word) && !length_of(text); }

static const unit *find_unit(const unit *units, slice text) {
  while (units->word && !is_word(text, units->word)) units++;
  return units->word ? units : NULL;
}

static bool has_digit_at(slice text, size_t i) {
  return i < length_of(text) && tier_is_digit(text.start[i]);
}

/* A number, of which six decimals count, and then one of `units`. */
static bool read_number(slice text, const unit *units, int64_t *number) {
  if (!has_digit_at(text, 0)) return false;
  int64_t whole = 0;
  while (has_digit_at(text, 0)) {
    if (__builtin_mul_overflow(whole, 10, &whole)) return false;
    if (__builtin_add_overflow(whole, *text.start++ - '0', &whole)) return false;
  }
  int64_t millionths = 0;
  if (has_digit_at(text, 1) && take(&text, ".")) {
    for (int64_t place = MILLION / 10; has_digit_at(text, 0); place /= 10)
      millionths += place * (*text.start++ - '0');
  }
  const unit *unit = find_unit(units, trimmed(text));
  if (!unit || (millionths != 0 && unit->scale == 1)) return false;
  return !__builtin_mul_overflow(whole, unit->scale, &whole) &&
         !__builtin_add_overflow(whole, millionths * unit->scale / MILLION, number);
}

static bool is_switched_off(slice text) { return is_word(text, "0") || find_unit(off_words, text); }

static bool read_switch(slice text, tier_setting_value *value) {
  value->number = find_unit(on_words, text) != NULL;
  return value->number || is_switched_off(text);
}

static bool read_time(slice text, tier_setting_value *value) {
  value->number = TIER_SETTING_OFF;
  return find_unit(off_words, text) || is_word(text, "never") ||
         read_number(text, times, &value->number);
}

static bool read_size(slice text, tier_setting_value *value) {
  return read_number(text, sizes, &value->number);
}

static bool read_size_or_off(slice text, tier_setting_value *value) {
  value->number = TIER_SETTING_OFF;
  return find_unit(off_words, text) || read_size(text, value);
}

static bool read_share(slice text, tier_setting_value *value) {
  value->is_share = true;
  return read_number(text, percent, &value->number) && value->number <= TIER_SETTING_WHOLE;
}

/* As in tier_policy's limit. */
static void take_zero_as_off(tier_setting_value *value) {
  if (value->number == 0) *value = (tier_setting_value){.number = TIER_SETTING_OFF};
}

static bool read_rate(slice text, tier_setting_value *value) {
  if (!read_size_or_off(text, value)) return false;
  take_zero_as_off(value);
  return true;
}

static bool read_period(slice text, tier_setting_value *value) {
  if (!read_time(text, value)) return false;
  take_zero_as_off(value);
  return true;
}

static bool read_limit(slice text, tier_setting_value *value) {
  if (!read_size_or_off(text, value) && !read_share(text, value)) return false;
  take_zero_as_off(value);
  return true;
}

static bool read_soft_limit(slice text, tier_setting_value *value) {
  if (!is_word(text, "auto")) return read_size_or_off(text, value) || read_share(text, value);
  value->is_share = true;
  value->number = TIER_SETTING_WHOLE / 100 * AUTO_PERCENT;
  return true;
}

static bool read_path(slice text, tier_setting_value *value) {
  value->path = text.start;
  value->path_length = is_switched_off(text) ? 0 : length_of(text);
  value->number = value->path_length > 0;
  return value->path_length < TIER_SETTING_PATH_SIZE;
}

/* What follows RTMIN or RTMAX: nothing, or `sign` and a distance that stays between the two. */
static bool read_distance(slice text, const char *sign, int64_t *distance) {
  *distance = 0;
  text = trimmed(text);
  return !length_of(text) || (take(&text, sign) && read_number(trimmed(text), plain, distance) &&
                              *distance <= LAST_REALTIME - FIRST_REALTIME);
}

static bool read_signal(slice text, tier_setting_value *value) {
  if (find_unit(off_words, text)) return true;
  if (take(&text, "sig")) text = trimmed(text);
  bool from_first = take(&text, "rtmin");
  if (from_first || take(&text, "rtmax")) {
    int64_t distance;
    if (!read_distance(text, from_first ? "+" : "-", &distance)) return false;
    value->number = from_first ? FIRST_REALTIME + distance : LAST_REALTIME - distance;
    return true;
  }
  const unit *named = find_unit(signals, text);
  if (named) value->number = named->scale;
  if (!named && !read_number(text, plain, &value->number)) return false;
  for (const unit *signal = signals; signal->word; signal++) {
    if (signal->scale == value->number) return true;
  }
  return value->number >= FIRST_REALTIME && value->number <= LAST_REALTIME;
}

typedef struct kind {
  bool (*read)(slice text, tier_setting_value *value); /* which starts as zeros */
  const char *expected;
} kind;

static const kind a_switch = {read_switch, "on or off"};
static const kind a_time = {read_time, "a time such as 500ms or 10s, or off"};
static const kind a_size = {read_size, "a size such as 64M"};
static const kind a_limit = {read_limit, "a size such as 2G, a share such as 90%, or off"};
static const kind a_soft_limit = {read_soft_limit,
                                  "a size such as 1.5G, a share such as 80%, auto or off"};
static const kind a_rate = {read_rate, "a size such as 512K, or off"};
static const kind a_period = {read_period, "a time such as 15s or 5min, or off"};
static const kind a_step = {read_rate, "a size such as 100M, or off"};
static const kind a_path = {read_path, "a path of under 1024 bytes, or off"};
static const kind a_signal = {
    read_signal, "USR1, USR2, HUP, QUIT, URG, PROF, WINCH, PWR, RTMIN+n, RTMAX-n, or off"};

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
    [TIER_STATS_PATH] = {"stats_path", &a_path},
    [TIER_REPORT_EVERY] = {"report_every", &a_period},
    [TIER_PROFILE_GROWTH] = {"profile_growth", &a_step},
};

tier_setting_id tier_settings_find(const char *name, size_t length) {
  int id = 0;
  while (id < TIER_SETTING_COUNT && !is_word((slice){name, name + length}, settings[id].name)) id++;
  return (tier_setting_id)id;
}

const char *tier_settings_name(tier_setting_id id) { return settings[id].name; }

const char *tier_settings_expected(tier_setting_id id) { return settings[id].kind->expected; }

bool tier_settings_parse(tier_setting_id id, const char *text, tier_setting_value *value) {
  *value = (tier_setting_value){0};
  return settings[id].kind->read(unwrapped((slice){text, text + tier_chars_length(text)}), value);
}

int64_t tier_settings_share_of(int64_t limit, int64_t share) {
  if (share == 0) return 0;
  if (limit == TIER_SETTING_OFF) return limit;
  int64_t bytes =
      limit / TIER_SETTING_WHOLE * share + limit % TIER_SETTING_WHOLE * share / TIER_SETTING_WHOLE;
  return bytes > 0 ? bytes : 1;
}
