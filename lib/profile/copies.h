/* A process may have several copies of the library: one linked in and one preloaded, say. They all
 * read the same settings, and must not overwrite each other's files or lose each other's signal. */
#ifndef TIERALLOC_LIB_PROFILE_COPIES_H
#define TIERALLOC_LIB_PROFILE_COPIES_H

#include "lib/base/util.h"

/* Makes this copy known to the others, and says if it is the first. It calls the loader, so it is
 * for start-up. */
bool tier_copies_join(void);

/* This copy has made a heap. */
void tier_copies_note_heap(void);

/* 1 for the first copy to ask, and more for the others; or 0 if this one has nothing to report
 * beside them. Any thread, and a signal handler. */
uint32_t tier_copies_number(void);

typedef void tier_signal_handler(int number);

/* Records this copy's handler, and returns that of the last copy to call this, or NULL. */
tier_signal_handler *tier_copies_exchange_handler(tier_signal_handler *own);

#endif
