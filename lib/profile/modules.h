/* The code that is mapped into the process. This asks the kernel and not the loader, so it takes
 * no lock, and a module that is unloaded meanwhile does no harm. A signal handler may call it. */
#ifndef TIERALLOC_LIB_PROFILE_MODULES_H
#define TIERALLOC_LIB_PROFILE_MODULES_H

#include "lib/profile/image.h"

typedef struct tier_module {
  uintptr_t start;
  uintptr_t end;
  uint64_t offset; /* of `start` in the file */
  const char *path;
  char build_id[TIER_BUILD_ID_SIZE]; /* in hexadecimal; empty if there is none */
} tier_module;

/* Visits each executable mapping of a file, by rising address. `buffer` is for one line of
 * /proc/self/maps. Without /proc there are none. */
void tier_modules_visit(char *buffer, size_t size,
                        void (*visit)(void *context, const tier_module *module), void *context);

#endif
