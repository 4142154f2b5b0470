/* The process-wide settings: their values, and reading them from text. Any thread. */
#ifndef TIERALLOC_LIB_BASE_SETTINGS_H
#define TIERALLOC_LIB_BASE_SETTINGS_H

#include "lib/base/util.h"

typedef enum tier_setting_id {
  TIER_DECAY,
  TIER_CACHE_CAP,
  TIER_TOTAL_CACHE_CAP,
  TIER_HUGE_PAGES,
  TIER_BACKGROUND_THREAD,
  TIER_STATS_AT_EXIT,
  TIER_CHECKED,
  TIER_LEAK_REPORT,
  TIER_SANITIZER_HOOKS,
  TIER_HARDENED,
  TIER_LIMIT,          /* bytes, or TIER_SETTING_OFF */
  TIER_SOFT_LIMIT,     /* the same; "auto" is resolved when it is set */
  TIER_PROFILE_RATE,   /* the same, and never 0 */
  TIER_PROFILE_PATH,   /* whether there is one */
  TIER_PROFILE_SIGNAL, /* its number, or 0 */
  TIER_SETTING_COUNT
} tier_setting_id;

#define TIER_SETTING_OFF INT64_MAX

enum { TIER_SETTING_PATH_SIZE = 1024 };

extern int64_t tier_setting_values[TIER_SETTING_COUNT];

static inline int64_t tier_settings_get(tier_setting_id id) {
  return TIER_PEEK(tier_setting_values[id]);
}

/* Copies profile_path, which is empty if there is none. It never waits, so a signal handler may. */
void tier_settings_get_path(char path[TIER_SETTING_PATH_SIZE]);

/* In either case. TIER_SETTING_COUNT if the name is unknown. */
tier_setting_id tier_settings_find(const char *name, size_t length);

/* Reports a bad name or value on stderr, and returns TIER_SETTING_COUNT for it. */
tier_setting_id tier_settings_set(const char *name, size_t length, const char *value);

/* Reads the TIERALLOC_ variables, the first time that there is an environment to read. That is at
 * or before the library's constructor, so it needs no lock. */
void tier_settings_load(void);

#endif
