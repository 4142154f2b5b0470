/* The code that is mapped into the process. This asks the kernel and not the loader, so it takes
 * no lock, and a module that is unloaded meanwhile does no harm. A signal handler may call it. */
#ifndef TIERALLOC_LIB_PROFILE_MODULES_H
#define TIERALLOC_LIB_PROFILE_MODULES_H

#include "lib/profile/image.h"

typedef struct tier_module {
  uintptr_t start;
  uintptr_t end;
  uint64_t offset;  /* of `start` in the file */
  uintptr_t header; /* where the start of the file is mapped, or 0 */
  bool is_program;
  const char *path;
  char build_id[TIER_BUILD_ID_SIZE]; /* in hexadecimal; empty if there is none */
} tier_module;

/* Asks the C library what a signal handler should not. Call it before installing one. */
void tier_modules_prepare(void);

/* Opens the best source of the module's symbols, even if its file has been replaced. If it gives
 * true, the image must be closed. */
bool tier_module_open(const tier_module *module, tier_image *image);

/* Visits each executable mapping of a file: the main program's first, as pprof expects, and then by
 * rising address. `buffer` is for one line of /proc/self/maps. Without /proc there are none. */
void tier_modules_visit(char *buffer, size_t size,
                        void (*visit)(void *context, const tier_module *module), void *context);

#endif
