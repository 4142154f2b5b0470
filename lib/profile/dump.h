/* The profiles that the settings ask for, and the files that they and statistics go to. */
#ifndef TIERALLOC_LIB_PROFILE_DUMP_H
#define TIERALLOC_LIB_PROFILE_DUMP_H

#include "lib/base/settings.h"

typedef struct tier_dump_file {
  int fd;
  uint32_t pid;
  const char *name; /* that it will have, without the directory */
} tier_dump_file;

/* Makes the next file of profile_path or stats_path, if that is set. `fill` returns 0 or an error
 * number. A failure gets a line on stderr, unless the last file failed in the same way. */
void tier_dump_to(tier_setting_id path, int (*fill)(const tier_dump_file *file));

/* As tier_pprof_write, but a broken pipe or a limit on file sizes raises no signal. */
int tier_dump_to_descriptor(int fd);

/* Writes a profile, if there is a path, and reports a failure on stderr. Any thread, and a signal
 * handler: it takes no lock, and keeps errno. */
void tier_dump_write(void);

/* After each new sample, with no lock held: writes a profile if profile_growth asks for one. */
void tier_dump_if_grown(void);

/* A child counts growth from what it has inherited. */
void tier_dump_after_fork_in_child(void);

/* The handler cannot gather statistics, so it leaves a request and wakes the thread that can. That
 * thread reads the count of wakes, looks for work, and sleeps unless the count has changed. */
bool tier_dump_take_request(void);
uint32_t tier_dump_wakes(void);
void tier_dump_sleep(uint32_t wakes, int64_t milliseconds);
void tier_dump_wake(void);

/* Takes the signal that profile_signal names, and gives back the one that it named before. Returns
 * 0 or an error number, which it has reported. Not from inside an allocation. */
int tier_dump_update_signal(void);

/* %p becomes `pid`, %n `count`, and %% one %. False if the result does not fit in `size` bytes. */
bool tier_dump_expand(char *path, size_t size, const char *pattern, uint64_t pid, uint64_t count);

#endif
