/* Profiles that the settings ask for, written to profile_path. */
#ifndef TIERALLOC_LIB_PROFILE_DUMP_H
#define TIERALLOC_LIB_PROFILE_DUMP_H

#include "lib/base/util.h"

/* Writes one, if there is a path, and reports a failure on stderr. Any thread, and a signal
 * handler: it takes no lock, and keeps errno. */
void tier_dump_write(void);

/* Takes the signal that profile_signal names, and gives back the one that it named before. Returns
 * 0 or an error number, which it has reported. Not from inside an allocation. */
int tier_dump_update_signal(void);

/* %p becomes `pid`, %n `count`, and %% one %. False if the result does not fit in `size` bytes. */
bool tier_dump_expand(char *path, size_t size, const char *pattern, uint64_t pid, uint64_t count);

#endif
