/* The files that stats_path and report_every ask for, and the thread that writes them. The caller
 * of each function holds no lock. */
#ifndef TIERALLOC_LIB_API_REPORTS_H
#define TIERALLOC_LIB_API_REPORTS_H

#include "lib/base/util.h"

/* Starts, stops or retimes the thread, as the settings now say. Returns 0, or pthread_create's
 * error, which it has reported. */
int tier_reports_update(void);

void tier_reports_after_fork_in_child(void);

/* Writes the last statistics and profile; the thread writes none after them. Single-client heaps
 * are read only if the caller is `alone` in the process. */
void tier_reports_finish(bool alone);

#endif
