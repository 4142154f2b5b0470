#include "lib/base/settings.h"

#include <sys/auxv.h>
#include <unistd.h>

#include "lib/base/cgroup.h"
#include "lib/base/chars.h"
#include "lib/base/clock.h"
#include "lib/base/lock.h"
#include "lib/base/message.h"
#include "lib/base/settings_text.h"

#define PREFIX "TIERALLOC_"

enum { DEFAULT_RATE = 512 * 1024 }; /* as in Go and jemalloc: about 2,000 samples for each GiB */

int64_t tier_setting_values[TIER_SETTING_COUNT] = {
    [TIER_DECAY] = 4000, /* memory is back within about three periods */
    [TIER_CACHE_CAP] = 16 * TIER_MIB,
    [TIER_TOTAL_CACHE_CAP] = 64 * TIER_MIB,
    [TIER_HUGE_PAGES] = 1,
    [TIER_SANITIZER_HOOKS] = 1,
    [TIER_LIMIT] = TIER_SETTING_OFF,
    [TIER_SOFT_LIMIT] = TIER_SETTING_OFF,
    [TIER_PROFILE_RATE] = TIER_SETTING_OFF,
    [TIER_REPORT_EVERY] = TIER_SETTING_OFF,
    [TIER_PROFILE_GROWTH] = TIER_SETTING_OFF,
};

/* A writer fills the copy that is not current, so a reader never waits for one. */
typedef struct stored_path {
  unsigned version; /* its low bit picks the current copy */
  char copies[2][TIER_SETTING_PATH_SIZE];
} stored_path;

static tier_lock path_writers = {.mutex = PTHREAD_MUTEX_INITIALIZER, .shared = true};

static stored_path *path_of(tier_setting_id id) {
  static stored_path profile;
  static stored_path stats;
  return id == TIER_STATS_PATH ? &stats : &profile;
}

static void store_path(stored_path *stored, const char *path, size_t length) {
  tier_lock_take(&path_writers);
  unsigned next = TIER_PEEK(stored->version) + 1;
  for (size_t i = 0; i <= length; i++) {
    /* Release: a reader that sees this byte also sees that its version is out of date. */
    __atomic_store_n(&stored->copies[next % 2][i], i < length ? path[i] : 0, __ATOMIC_RELEASE);
  }
  __atomic_store_n(&stored->version, next, __ATOMIC_RELEASE); /* publishes the copy */
  tier_lock_drop(&path_writers);
}

void tier_settings_get_path(tier_setting_id id, char path[TIER_SETTING_PATH_SIZE]) {
  stored_path *stored = path_of(id);
  unsigned version;
  do { /* each acquire pairs with a release in store_path */
    version = __atomic_load_n(&stored->version, __ATOMIC_ACQUIRE);
    size_t i = 0;
    while ((path[i] = __atomic_load_n(&stored->copies[version % 2][i], __ATOMIC_ACQUIRE))) i++;
  } while (version != TIER_PEEK(stored->version));
}

/* Until a rate is given, sampling is on just when there is a path. */
static bool rate_was_given;

/* Reading the cgroup's files takes some tenths of a millisecond. */
enum { FOLLOW_EVERY_MS = 250 };

int64_t tier_settings_soft_share;
static int64_t next_following;
/* Keeps a share that has been replaced from overwriting its successor. */
static tier_lock soft_limit_lock = {.mutex = PTHREAD_MUTEX_INITIALIZER, .shared = true};

static void store_soft_limit(int64_t bytes, int64_t share) {
  tier_lock_take(&soft_limit_lock);
  TIER_POKE(tier_settings_soft_share, share);
  TIER_POKE(tier_setting_values[TIER_SOFT_LIMIT], bytes);
  tier_lock_drop(&soft_limit_lock);
}

void tier_settings_follow_cgroup_in(const char *root) {
  int64_t now = tier_clock_milliseconds();
  int64_t due = TIER_PEEK(next_following);
  /* Relaxed: it only picks the one thread that looks. */
  if (now < due || !__atomic_compare_exchange_n(&next_following, &due, now + FOLLOW_EVERY_MS, false,
                                                __ATOMIC_RELAXED, __ATOMIC_RELAXED))
    return;
  int64_t limit = tier_cgroup_memory_limit(root);
  if (limit == TIER_SETTING_OFF) return; /* or out of sight: a chroot, or no descriptor to spare */
  tier_lock_take(&soft_limit_lock);
  int64_t share = TIER_PEEK(tier_settings_soft_share);
  if (share) TIER_POKE(tier_setting_values[TIER_SOFT_LIMIT], tier_settings_share_of(limit, share));
  tier_lock_drop(&soft_limit_lock);
}

static bool set_value(tier_setting_id id, const char *text) {
  tier_setting_value value;
  if (!tier_settings_parse(id, text, &value)) return false;
  int64_t share = value.is_share ? value.number : 0;
  if (value.is_share) value.number = tier_settings_share_of(tier_cgroup_memory_limit(""), share);
  if (value.path) store_path(path_of(id), value.path, value.path_length);
  if (id == TIER_PROFILE_RATE) TIER_POKE(rate_was_given, true);
  if (id == TIER_SOFT_LIMIT) {
    store_soft_limit(value.number, share);
  } else {
    TIER_POKE(tier_setting_values[id], value.number);
  }
  if (id == TIER_PROFILE_PATH && !TIER_PEEK(rate_was_given)) {
    TIER_POKE(tier_setting_values[TIER_PROFILE_RATE],
              value.number ? DEFAULT_RATE : TIER_SETTING_OFF);
  }
  return true;
}

static void say_unknown(const char *prefix, const char *name, int shown) {
  char names[320];
  names[0] = '\0';
  for (int id = 0; id < TIER_SETTING_COUNT; id++) {
    if (id > 0) tier_chars_append(names, sizeof names, ", ");
    tier_chars_append(names, sizeof names, tier_settings_name((tier_setting_id)id));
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
             tier_settings_expected(id));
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
