/* The fork handlers: the child gets every thread-safe heap with no lock held by a lost thread. */
#ifndef TIERALLOC_LIB_API_FORK_H
#define TIERALLOC_LIB_API_FORK_H

void tier_fork_prepare(void);
void tier_fork_parent(void);
void tier_fork_child(void);

#endif
