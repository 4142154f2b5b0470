/* The heaps that thread exit, the background thread and exit must find: each thread-safe one,
 * and a single-client one only if it has something to report at exit. Everything here needs
 * tier_registry_lock, which also guards the threads' records. */
#ifndef TIERALLOC_LIB_HEAP_REGISTRY_H
#define TIERALLOC_LIB_HEAP_REGISTRY_H

#include "lib/heap/core.h"

extern tier_lock tier_registry_lock;

/* Gives the core a slot. False if there is no memory. */
bool tier_registry_add(tier_core *core);
void tier_registry_remove(tier_core *core);

/* The core in a slot, or NULL. Slots run from 1 to below tier_registry_end. */
tier_core *tier_registry_at(size_t slot);
size_t tier_registry_end(void);

#endif
