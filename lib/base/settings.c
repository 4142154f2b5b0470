#include "lib/base/settings.h"

#include <string.h>
#include <sys/auxv.h>
#include <unistd.h>

#include "lib/base/message.h"

#define PREFIX "TIERALLOC_"
#define KIB INT64_C(1024)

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
static const unit endless[] = {{"off", INT64_MAX}, {"never", INT64_MAX}, {NULL, 0}};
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
};

int64_t tier_setting_values[TIER_SETTING_COUNT] = {
    [TIER_DECAY] = 4000, /* memory is back within about three periods */
    [TIER_CACHE_CAP] = 16 * TIER_MIB,
    [TIER_TOTAL_CACHE_CAP] = 64 * TIER_MIB,
    [TIER_HUGE_PAGES] = 1,
    [TIER_SANITIZER_HOOKS] = 1,
};

/* These do not use <ctype.h>, whose tables follow the locale and may not be set up yet. */
static bool is_digit(char c) { return c >= '0' && c <= '9'; }
static bool is_space(char c) { return c == ' ' || (c >= '\t' && c <= '\r'); }

static bool is_word(const char *text, size_t length, const char *word) {
  if (strlen(word) != length) return false;
  for (size_t i = 0; i < length; i++) {
    int lower = text[i] >= 'A' && text[i] <= 'Z' ? text[i] - 'A' + 'a' : text[i];
    if (lower != word[i]) return false;
  }
  return true;
}

static const char *skip_spaces(const char *text) {
  while (is_space(*text)) text++;
  return text;
}

static const unit *find_unit(const unit *units, const char *text) {
  text = skip_spaces(text);
  size_t length = strlen(text);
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
  if (!is_digit(*text)) return false;
  int64_t whole = 0;
  for (; is_digit(*text); text++) {
    if (__builtin_mul_overflow(whole, 10, &whole)) return false;
    if (__builtin_add_overflow(whole, *text - '0', &whole)) return false;
  }
  int64_t millionths = 0;
  if (*text == '.' && is_digit(text[1])) {
    text++;
    for (int64_t place = 100000; is_digit(*text); place /= 10)
      millionths += place * (*text++ - '0');
  }
  unit = find_unit(kind->units, text);
  if (!unit || (millionths != 0 && unit->scale == 1)) return false;
  return !__builtin_mul_overflow(whole, unit->scale, &whole) &&
         !__builtin_add_overflow(whole, millionths * unit->scale / 1000000, value);
}

tier_setting_id tier_settings_find(const char *name, size_t length) {
  int id = 0;
  while (id < TIER_SETTING_COUNT && !is_word(name, length, settings[id].name)) id++;
  return (tier_setting_id)id;
}

static tier_setting_id set(const char *prefix, const char *name, size_t length, const char *text) {
  int shown = (int)tier_min(length, 80);
  tier_setting_id id = tier_settings_find(name, length);
  int64_t value;
  if (id == TIER_SETTING_COUNT) {
    tier_say("ignoring the unknown setting %s%.*s", prefix, shown, name);
  } else if (!parse(settings[id].kind, text, &value)) {
    tier_say("ignoring %s%.*s=\"%.80s\": expected %s", prefix, shown, name, text,
             settings[id].kind->expected);
    id = TIER_SETTING_COUNT;
  } else {
    TIER_POKE(tier_setting_values[id], value);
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
  if (getauxval(AT_SECURE)) return;
  for (char **variable = environ; *variable; variable++) {
    if (**variable != 'T' || strncmp(*variable, PREFIX, strlen(PREFIX)) != 0) continue;
    const char *name = *variable + strlen(PREFIX);
    const char *equals = strchr(name, '=');
    if (equals) set(PREFIX, name, (size_t)(equals - name), equals + 1);
  }
}
