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
  TIER_SOFT_LIMIT,     /* the same; a share of the cgroup's limit is in bytes here */
  TIER_PROFILE_RATE,   /* the same, and never 0 */
  TIER_PROFILE_PATH,   /* whether there is one */
  TIER_PROFILE_SIGNAL, /* its number, or 0 */
  TIER_STATS_PATH,     /* whether there is one */
  TIER_REPORT_EVERY,   /* milliseconds, or TIER_SETTING_OFF; never 0 */
  TIER_PROFILE_GROWTH, /* bytes, or the same */
  TIER_SETTING_COUNT
} tier_setting_id;

#define TIER_SETTING_OFF INT64_MAX

enum { TIER_SETTING_PATH_SIZE = 1024 };

extern int64_t tier_setting_values[TIER_SETTING_COUNT];

static inline int64_t tier_settings_get(tier_setting_id id) {
  return TIER_PEEK(tier_setting_values[id]);
}

extern int64_t tier_settings_soft_share; /* of the cgroup's limit, or 0 if soft_limit is no share */

/* `root` is as in tier_cgroup_memory_limit. */
void tier_settings_follow_cgroup_in(const char *root);

/* For slow paths, with no lock held. A few times a second, it fits a soft limit that is a share to
 * the cgroup's limit of the moment. */
static inline void tier_settings_follow_cgroup(void) {
  if (TIER_PEEK(tier_settings_soft_share)) tier_settings_follow_cgroup_in("");
}

/* Copies profile_path or stats_path, which is empty if there is none. It never waits, so a signal
 * handler may. */
void tier_settings_get_path(tier_setting_id id, char path[TIER_SETTING_PATH_SIZE]);

/* Reports a bad name or value on stderr, and returns TIER_SETTING_COUNT for it. */
tier_setting_id tier_settings_set(const char *name, size_t length, const char *value);

/* Reads the TIERALLOC_ variables, the first time that there is an environment to read. That is at
 * or before the library's constructor, so it needs no lock. */
void tier_settings_load(void);

#endif
