/* The calling thread's stack. Any thread, holding no lock of ours. */
#ifndef TIERALLOC_LIB_PROFILE_UNWIND_H
#define TIERALLOC_LIB_PROFILE_UNWIND_H

#include <stddef.h>
#include <stdint.h>

/* Keeps a function of ours out of the stacks: one that allocates by calling another entry point,
 * and has work left to do after that. */
#define TIER_UNSEEN __attribute__((section("tieralloc_unseen")))

/* Stores an address inside each call that is under way, innermost first, and returns how many: at
 * least 1 and at most `capacity`. The first is the call that returns to `caller`, or the first
 * outside that which is not TIER_UNSEEN. If none is found, `caller` is all there is. */
size_t tier_unwind(const void *caller, uintptr_t *frames, size_t capacity);

#endif
