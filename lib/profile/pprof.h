/* The sites as a profile that pprof reads. Any thread, and a signal handler: it takes no lock,
 * needs little stack, and keeps errno. */
#ifndef TIERALLOC_LIB_PROFILE_PPROF_H
#define TIERALLOC_LIB_PROFILE_PPROF_H

/* Returns 0 or an error number. */
int tier_pprof_write(int fd);

#endif
