/* Keeps dlclose from unmapping a module that holds the library or one of its heaps. */
#include <dlfcn.h>
#include <errno.h>
#include <link.h>

#include "tieralloc/tieralloc.h"

#ifdef __GLIBC__

/* Weak, so that a fully static program, which has no modules, links no loader. */
#pragma weak dladdr1
#pragma weak dlsym
#pragma weak _DYNAMIC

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
  if (!dladdr1 || !dlsym || !dladdr1(address, &info, (void **)&module, RTLD_DL_LINKMAP)) return;
  if (!module || module->l_name[0] == '\0' || !can_be_unloaded(module->l_ld)) return;
  /* Any reference to dlopen, even a weak one, makes a static link warn. */
  __typeof__(dlopen) *reopen = dlsym(RTLD_DEFAULT, "dlopen");
  if (reopen) reopen(module->l_name, RTLD_LAZY | RTLD_NOLOAD | RTLD_NODELETE);
}

__attribute__((constructor(101))) static void pin_this_module(void) {
  int saved = errno;
  if (can_be_unloaded(_DYNAMIC)) TIER_LAYOUT_(tier_pin_module)(_DYNAMIC);
  errno = saved;
}

#else

/* musl never unloads a module. */
void TIER_LAYOUT_(tier_pin_module)(const void *address) { (void)address; }

#endif
