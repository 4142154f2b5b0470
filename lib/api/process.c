/* The library and its process: start-up, settings, unloading and exit. Nothing here is needed for
 * an allocation to work, so one may come before the constructor or after the destructor. */
#include <dlfcn.h>
#include <errno.h>
#include <link.h>
#include <string.h>
#include <sys/single_threaded.h>

#include "lib/api/background.h"
#include "lib/api/fork.h"
#include "lib/api/stats.h"
#include "lib/base/message.h"
#include "lib/base/os.h"
#include "lib/base/settings.h"
#include "lib/checked/checker.h"
#include "lib/heap/registry.h"
#include "lib/heap/threads.h"

/* Weak, so that a fully static program, which has no modules, links no loader. */
#pragma weak dladdr1
#pragma weak dlopen
#pragma weak _DYNAMIC

const char *tier_version(void) { return TIER_VERSION; }

bool tier_configure(const char *name, const char *value) {
  tier_settings_load();
  if (!name) name = "";
  tier_setting_id id = tier_settings_set(name, strlen(name), value ? value : "");
  int error = id == TIER_SETTING_COUNT ? EINVAL : 0;
  if (id == TIER_BACKGROUND_THREAD || id == TIER_DECAY) error = tier_background_update();
  if (error) errno = error;
  return !error;
}

int64_t tier_setting(const char *name) {
  tier_settings_load();
  tier_setting_id id = name ? tier_settings_find(name, strlen(name)) : TIER_SETTING_COUNT;
  if (id != TIER_SETTING_COUNT) return tier_settings_get(id);
  errno = EINVAL;
  return -1;
}

/* Only a program has DT_DEBUG. */
static bool can_be_unloaded(const ElfW(Dyn) * entry) {
  for (; entry && entry->d_tag != DT_NULL; entry++) {
    if (entry->d_tag == DT_DEBUG) return false;
    if (entry->d_tag == DT_FLAGS_1 && (entry->d_un.d_val & DF_1_NODELETE)) return false;
  }
  return entry != NULL;
}

/* A thread can be on its way into our key's destructor at any moment, so no clean-up at unloading
 * could be safe; and blocks may outlive the module that made them. */
void TIER_LAYOUT_(tier_pin_module)(const void *address) {
  Dl_info info;
  struct link_map *module = NULL;
  if (!dladdr1 || !dlopen || !dladdr1(address, &info, (void **)&module, RTLD_DL_LINKMAP)) return;
  if (module && module->l_name[0] != '\0' && can_be_unloaded(module->l_ld)) {
    dlopen(module->l_name, RTLD_LAZY | RTLD_NOLOAD | RTLD_NODELETE);
  }
}

/* Early, so that our prepare handler runs after other libraries' and their locks. pthread_atfork
 * can allocate under its own lock, so it must not be called from an allocation. */
__attribute__((constructor(101))) static void start_up(void) {
  int saved = errno;
  tier_settings_load();
  if (pthread_atfork(tier_fork_prepare, tier_fork_parent, tier_fork_child) != 0) {
    tier_say("cannot register fork handlers; a child of a threaded process must not allocate");
  }
  tier_threads_start_up(); /* it takes a lock, so the fork handlers come first */
  if (__libc_single_threaded) tier_os_prepare_fence();
  if (can_be_unloaded(_DYNAMIC)) TIER_LAYOUT_(tier_pin_module)(&tier_registry_lock);
  if (tier_settings_get(TIER_BACKGROUND_THREAD)) tier_background_update();
  errno = saved;
}

__attribute__((noinline)) static void print_stats(tier_core *core) {
  tier_stats stats;
  tier_stats_gather(core, &stats);
  tier_stats_print(&stats);
}

__attribute__((destructor(101))) static void report_at_exit(void) {
  bool stats = tier_settings_get(TIER_STATS_AT_EXIT);
  bool leaks = tier_settings_get(TIER_LEAK_REPORT);
  if (!stats && !leaks) return;
  tier_lock_take(&tier_registry_lock);
  for (size_t slot = 1; slot < tier_registry_end(); slot++) {
    tier_core *core = tier_registry_at(slot);
    /* Only its client may read a single-client heap, and that might be a running thread. */
    if (!core || !(core->shared || __libc_single_threaded)) continue;
    if (stats) print_stats(core);
    if (leaks && core->checker) tier_checker_audit(core);
  }
  tier_lock_drop(&tier_registry_lock);
}
