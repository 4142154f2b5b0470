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
enum {
  DECAY,
  LAST_SIZE = 2,
  LIMIT = 10,
  SOFT_LIMIT,
  RATE,
  PATH,
  SIGNAL,
  STATS_PATH,
  EVERY,
  GROWTH,
  SETTINGS
};

static const char *const names[SETTINGS] = {
    "decay",         "cache_cap",    "total_cache_cap", "huge_pages",      "background_thread",
    "stats_at_exit", "checked",      "leak_report",     "sanitizer_hooks", "hardened",
    "limit",         "soft_limit",   "profile_rate",    "profile_path",    "profile_signal",
    "stats_path",    "report_every", "profile_growth"};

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
  if (!is_one_of(unit, ",k,ki,kb,kib,m,mi,mb,mib,g,gi,gb,gib,t,ti,tb,tib,")) return BAD;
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

/* In millionths of one per cent. */
static int64_t share(int64_t part) {
  if (part == BAD || part > 100000000) return BAD;
  if (part == 0) return 0;
  __int128 allowed = tier_cgroup_memory_limit("");
  if (allowed == INT64_MAX) return INT64_MAX;
  return allowed * part < 100000000 ? 1 : (int64_t)(allowed * part / 100000000);
}

static int64_t expected_number(size_t setting, char *text) {
  static regex_t form;
  if (!form.re_nsub) {
    REQUIRE(regcomp(&form, "^[[:space:]]*(([0-9]+)(\\.[0-9]+)?)?[[:space:]]*([a-z%]*)[[:space:]]*$",
                    REG_EXTENDED | REG_ICASE) == 0);
  }
  regmatch_t parts[5];
  if (regexec(&form, text, 5, parts, 0) != 0) return BAD;
  text[parts[4].rm_eo] = '\0';
  const char *word = text + parts[4].rm_so;
  bool is_time = setting == DECAY || setting == EVERY;
  bool is_switch = setting > LAST_SIZE && setting < LIMIT;
  if (parts[1].rm_so < 0) {
    if (is_time && is_one_of(word, ",off,false,no,never,")) return INT64_MAX;
    if (setting >= LIMIT && is_one_of(word, ",off,false,no,")) return INT64_MAX;
    if (setting == SOFT_LIMIT && is_one_of(word, ",auto,")) return share(80000000);
    if (is_switch && is_one_of(word, ",on,true,yes,")) return 1;
    return is_switch && is_one_of(word, ",off,false,no,") ? 0 : BAD;
  }
  const char *number = text + parts[1].rm_so;
  if (is_switch) {
    bool one_digit = !*word && parts[1].rm_eo - parts[1].rm_so == 1;
    return one_digit && *number <= '1' ? *number - '0' : BAD;
  }
  if (setting == SIGNAL && *word) return BAD;
  const char *decimals = parts[3].rm_so < 0 ? "" : text + parts[3].rm_so + 1;
  if ((setting == LIMIT || setting == SOFT_LIMIT) && strcmp(word, "%") == 0)
    return share(scaled(number, decimals, 1000000));
  return scaled(number, decimals, is_time ? time_scale(word) : size_scale(word));
}

static char *trim(char *text) {
  text += strspn(text, " \t\n\v\f\r");
  for (size_t end = strlen(text); end > 0 && isspace((unsigned char)text[end - 1]);) {
    text[--end] = '\0';
  }
  return text;
}

static char *unquote(char *text) {
  text = trim(text);
  size_t length = strlen(text);
  if (length < 2 || !strchr("'\"", *text) || text[length - 1] != *text) return text;
  text[length - 1] = '\0';
  return trim(text + 1);
}

static int64_t real_time_signal(char *text, int from, char sign) {
  if (!*text) return from;
  if (*text != sign) return BAD;
  text = trim(text + 1);
  int64_t distance = isdigit((unsigned char)*text) ? expected_number(SIGNAL, text) : BAD;
  if (distance == BAD || distance > SIGRTMAX - SIGRTMIN) return BAD;
  return sign == '+' ? from + distance : from - distance;
}

static int64_t expected_signal(char *text) {
  static const int allowed[] = {0,      SIGUSR1, SIGUSR2,  SIGHUP, SIGQUIT,
                                SIGURG, SIGPROF, SIGWINCH, SIGPWR};
  if (strcasecmp(text, "false") == 0 || strcasecmp(text, "no") == 0) return 0;
  if (strncasecmp(text, "sig", 3) == 0) text = trim(text + 3);
  if (strncasecmp(text, "rtmin", 5) == 0) return real_time_signal(trim(text + 5), SIGRTMIN, '+');
  if (strncasecmp(text, "rtmax", 5) == 0) return real_time_signal(trim(text + 5), SIGRTMAX, '-');
  int64_t number = isdigit((unsigned char)*text) ? expected_number(SIGNAL, text) : BAD;
  for (size_t i = 0; i < sizeof allowed / sizeof *allowed; i++) {
    if (number == allowed[i] || strcasecmp(text, i ? sigabbrev_np(allowed[i]) : "off") == 0) {
      return allowed[i];
    }
  }
  return number >= SIGRTMIN && number <= SIGRTMAX ? number : BAD;
}

static int64_t expected_value(size_t setting, char *text) {
  text = unquote(text);
  if (setting == SIGNAL) return expected_signal(text);
  if (setting == PATH || setting == STATS_PATH)
    return strlen(text) >= 1024
               ? BAD
               : *text && (strchr(text, ',') || !is_one_of(text, ",off,false,no,0,"));
  int64_t value = expected_number(setting, text);
  return value == 0 && (setting == LIMIT || setting == RATE || setting >= EVERY) ? INT64_MAX
                                                                                 : value;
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
  REQUIRE(tier_configure("stats_path", "off") && tier_configure("report_every", "off"));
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
