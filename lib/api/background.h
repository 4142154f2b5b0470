/* The optional thread that decays heaps which reach no slow path. */
#ifndef TIERALLOC_LIB_API_BACKGROUND_H
#define TIERALLOC_LIB_API_BACKGROUND_H

/* Starts, stops or wakes it, as the settings now say. Returns 0, or pthread_create's error, having
 * turned the setting off. The caller holds no lock. */
int tier_background_update(void);

void tier_background_after_fork_in_child(void);

#endif
