/* Reads one of the kernel's text files by raw system calls. Any thread, and a signal handler. */
#ifndef TIERALLOC_LIB_BASE_LINES_H
#define TIERALLOC_LIB_BASE_LINES_H

#include "lib/base/util.h"

/* Calls `visit` with each line, in `buffer` and without its newline. A line that does not fit in
 * `size` bytes is left out. A file that cannot be read has no lines. `path` may be in `buffer`. */
void tier_lines_read(const char *path, char *buffer, size_t size,
                     void (*visit)(void *context, char *line), void *context);

#endif
