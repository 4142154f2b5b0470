/* A libFuzzer target. The input is NAME=VALUE for tier_configure, whose answer is compared with
 * that of a second parser, built on the C library. */
#include <ctype.h>
#include <errno.h>
#include <regex.h>
#include <signal.h>
#include <string.h>
#include <strings.h>
#include <tieralloc/tieralloc.h>

#include "lib/base/cgroup.h"
#include "tests/support/require.h"

enum { BAD = -1 };
enum { DECAY, LAST_SIZE = 2, LIMIT = 10, SOFT_LIMIT, RATE, PATH, SIGNAL, SETTINGS };

static const char *const names[SETTINGS] = {
    "decay",         "cache_cap",  "total_cache_cap", "huge_pages",      "background_thread",
    "stats_at_exit", "checked",    "leak_report",     "sanitizer_hooks", "hardened",
    "limit",         "soft_limit", "profile_rate",    "profile_path",    "profile_signal"};

/* `choices` is words between commas, with one at each end too. */
static bool is_one_of(const char *word, const char *choices) {
  char wanted[16];
  return snprintf(wanted, sizeof wanted, ",%s,", word) < (int)sizeof wanted &&
         strcasestr(choices, wanted);
}

static int64_t time_scale(const char *unit) {
  if (is_one_of(unit, ",,ms,")) return 1;
  if (is_one_of(unit, ",s,sec,")) return 1000;
  if (is_one_of(unit, ",m,min,")) return 60000;
  return is_one_of(unit, ",h,") ? 3600000 : BAD;
}

static int64_t size_scale(const char *unit) {
  if (is_one_of(unit, ",,b,")) return 1;
  if (!is_one_of(unit, ",k,kb,kib,m,mb,mib,g,gb,gib,t,tb,tib,")) return BAD;
  static const char prefixes[] = "kmgt";
  return INT64_C(1024) << 10 * (strchr(prefixes, tolower(*unit)) - prefixes);
}

/* Six decimals count, and only with a unit that can be divided. */
static int64_t scaled(const char *whole, const char *decimals, int64_t scale) {
  errno = 0;
  __int128 value = strtoll(whole, NULL, 10);
  char six[] = "000000";
  for (size_t i = 0; i < 6 && isdigit((unsigned char)decimals[i]); i++) six[i] = decimals[i];
  long millionths = strtol(six, NULL, 10);
  if (errno || scale == BAD || (scale == 1 && millionths)) return BAD;
  value = (value * 1000000 + millionths) * scale / 1000000;
  return value > INT64_MAX ? BAD : (int64_t)value;
}

static int64_t expected_number(size_t setting, char *text) {
  static regex_t form;
  if (!form.re_nsub) {
    REQUIRE(regcomp(&form, "^[[:space:]]*(([0-9]+)(\\.[0-9]+)?)?[[:space:]]*([a-z]*)[[:space:]]*$",
                    REG_EXTENDED | REG_ICASE) == 0);
  }
  regmatch_t parts[5];
  if (regexec(&form, text, 5, parts, 0) != 0) return BAD;
  text[parts[4].rm_eo] = '\0';
  const char *word = text + parts[4].rm_so;
  bool is_time = setting == DECAY;
  bool is_switch = setting > LAST_SIZE && setting < LIMIT;
  if (parts[1].rm_so < 0) {
    if (is_time && is_one_of(word, ",off,never,")) return INT64_MAX;
    if (setting >= LIMIT && is_one_of(word, ",off,")) return INT64_MAX;
    if (setting == SOFT_LIMIT && is_one_of(word, ",auto,")) {
      __int128 allowed = tier_cgroup_memory_limit("");
      return allowed == INT64_MAX ? INT64_MAX : (int64_t)(allowed * 4 / 5);
    }
    if (is_switch && is_one_of(word, ",on,true,yes,")) return 1;
    return is_switch && is_one_of(word, ",off,false,no,") ? 0 : BAD;
  }
  const char *number = text + parts[1].rm_so;
  if (is_switch) {
    bool one_digit = !*word && parts[1].rm_eo - parts[1].rm_so == 1;
    return one_digit && *number <= '1' ? *number - '0' : BAD;
  }
  if (setting == SIGNAL && *word) return BAD;
  return scaled(number, parts[3].rm_so < 0 ? "" : text + parts[3].rm_so + 1,
                is_time ? time_scale(word) : size_scale(word));
}

static char *trim(char *text) {
  text += strspn(text, " \t\n\v\f\r");
  for (size_t end = strlen(text); end > 0 && isspace((unsigned char)text[end - 1]);) {
    text[--end] = '\0';
  }
  return text;
}

static int64_t expected_signal(char *text) {
  static const int allowed[] = {0,      SIGUSR1, SIGUSR2,  SIGHUP, SIGQUIT,
                                SIGURG, SIGPROF, SIGWINCH, SIGPWR};
  text = trim(text);
  if (strncasecmp(text, "sig", 3) == 0) text = trim(text + 3);
  int64_t number = isdigit((unsigned char)*text) ? expected_number(SIGNAL, text) : BAD;
  for (size_t i = 0; i < sizeof allowed / sizeof *allowed; i++) {
    if (number == allowed[i] || strcasecmp(text, i ? sigabbrev_np(allowed[i]) : "off") == 0) {
      return allowed[i];
    }
  }
  return number >= SIGRTMIN && number <= SIGRTMAX ? number : BAD;
}

static int64_t expected_value(size_t setting, char *text) {
  if (setting == SIGNAL) return expected_signal(text);
  if (setting == PATH)
    return strlen(text) >= 1024 ? BAD : *text && strcasecmp(trim(text), "off") != 0;
  int64_t value = expected_number(setting, text);
  return value == 0 && (setting == LIMIT || setting == RATE) ? INT64_MAX : value;
}

static void check(const char *name, char *value) {
  int64_t wanted[SETTINGS];
  for (size_t i = 0; i < SETTINGS; i++) wanted[i] = tier_setting(names[i]);
  errno = 0;
  bool accepted = tier_configure(name, value);
  REQUIRE(accepted || errno == EINVAL);

  size_t setting = 0;
  while (setting < SETTINGS && strcasecmp(name, names[setting]) != 0) setting++;
  int64_t expected = setting < SETTINGS ? expected_value(setting, value) : BAD;
  REQUIRE(accepted == (expected != BAD));
  if (accepted) wanted[setting] = expected;
  static bool rate_was_given;
  rate_was_given |= accepted && setting == RATE;
  if (!rate_was_given) wanted[RATE] = wanted[PATH] ? 512 << 10 : INT64_MAX;
  for (size_t i = 0; i < SETTINGS; i++) REQUIRE(tier_setting(names[i]) == wanted[i]);
  /* Or the fuzzer would write a file of a random name at exit. */
  REQUIRE(tier_configure("profile_path", "off") && tier_configure("profile_signal", "off"));
}

/* Without a name, the value is tried as each kind of setting. */
int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
  static const char *const one_of_each[] = {"decay", "cache_cap", "huge_pages", "soft_limit",
                                            "profile_signal"};
  for (size_t i = 0; i < sizeof one_of_each / sizeof *one_of_each; i++) {
    char *text = strndup((const char *)data, size);
    char *equals = strchr(text, '=');
    if (equals) *equals = '\0';
    check(equals ? text : one_of_each[i], equals ? equals + 1 : text);
    free(text);
  }
  return 0;
}
