/* Steps from a frame to its caller's by the call frame information in .eh_frame, which exceptions
 * use too. It trusts neither the tables nor the stack, and never reads code. */
#ifndef TIERALLOC_LIB_PROFILE_FRAME_H
#define TIERALLOC_LIB_PROFILE_FRAME_H

#include "lib/profile/peek.h"

/* By DWARF's numbers. */
#ifdef __aarch64__
enum { TIER_FRAME_SP = 31, TIER_FRAME_REGISTERS = 32 };
#else
enum { TIER_FRAME_SP = 7, TIER_FRAME_REGISTERS = 17 };
#endif

typedef struct tier_frame {
  uintptr_t registers[TIER_FRAME_REGISTERS];
  uintptr_t pc;
  bool is_exact; /* `pc` is where the code stopped, and not a return address */
} tier_frame;

/* A return address may belong to the next line, or the next function. */
static inline uintptr_t tier_frame_address(const tier_frame *frame) {
  return frame->is_exact ? frame->pc : frame->pc - 1;
}

/* `index` is the .eh_frame_hdr of the frame's module. False if the stack ends here, or cannot be
 * followed. */
bool tier_frame_step(tier_frame *frame, uintptr_t index, tier_peeker *peeker);

#endif
