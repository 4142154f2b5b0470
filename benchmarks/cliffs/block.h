// Blocks that are written when they are made, and checked when they are freed.
#ifndef BENCHMARKS_CLIFFS_BLOCK_H_
#define BENCHMARKS_CLIFFS_BLOCK_H_

#include "plan.h"

struct block {
  unsigned char *bytes;  // null in an empty slot
  size_t size;
};

// Ends the process with the complaint unless the condition holds.
void require(bool condition, const char *complaint);

struct block block_make(const struct phase *phase, uint64_t *state);

// Empties the slot, if it holds a block. The phase is the one that made it.
void block_free(const struct phase *phase, struct block *block);

#endif  // BENCHMARKS_CLIFFS_BLOCK_H_
