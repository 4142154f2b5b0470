/* The settings' names, and what a value's text means. These functions keep no state, make no system
 * call and need no other file of the library, so a small program can link settings_text.c alone. */
#ifndef TIERALLOC_LIB_BASE_SETTINGS_TEXT_H
#define TIERALLOC_LIB_BASE_SETTINGS_TEXT_H

#include "lib/base/settings.h"

/* The whole of the cgroup's limit, as a share: a hundred per cent, with six decimals. */
#define TIER_SETTING_WHOLE INT64_C(100000000)

typedef struct tier_setting_value {
  int64_t number;   /* as tier_settings_get gives it, or a share */
  bool is_share;    /* `number` is that many TIER_SETTING_WHOLEths of the cgroup's limit */
  const char *path; /* of a path: a part of the text, with no terminator */
  size_t path_length;
} tier_setting_value;

/* In either case. TIER_SETTING_COUNT if the name is unknown. */
tier_setting_id tier_settings_find(const char *name, size_t length);

/* In lower case. */
const char *tier_settings_name(tier_setting_id id);

/* What a good value is, to follow "expected" in a message. */
const char *tier_settings_expected(tier_setting_id id);

/* False for a bad value. Space and one pair of quotes around the text are ignored. */
bool tier_settings_parse(tier_setting_id id, const char *text, tier_setting_value *value);

/* A share of `limit` in bytes: off if that is off, and 0 only for a share of 0. */
int64_t tier_settings_share_of(int64_t limit, int64_t share);

#endif
