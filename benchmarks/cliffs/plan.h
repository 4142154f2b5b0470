// What a random program does. It follows from the seed alone, whatever the allocator or machine.
#ifndef BENCHMARKS_CLIFFS_PLAN_H_
#define BENCHMARKS_CLIFFS_PLAN_H_

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum {
  PHASES = 3,
  MOST_THREADS = 64,
  PAGE = 4096,
  HEAD_BYTES = 64,
  SPARSE_STRIDE = 128 << 10,  // leaves most of any huge page untouched
  APPENDS = 16,               // the steps in which CALL_APPEND reaches its size
};

// How a block comes to its size.
enum call { CALL_MALLOC, CALL_CALLOC, CALL_ALIGNED, CALL_DOUBLE, CALL_APPEND, CALL_SHRINK };

// Which of its bytes are written. FILL_SCAN writes the head, and reads each page of a calloc.
enum fill { FILL_DENSE, FILL_SPARSE, FILL_HEAD, FILL_SCAN };

// What a round does: replace blocks one by one, or drop them all and then make new ones.
enum life { LIFE_RANDOM, LIFE_QUEUE, LIFE_DROP, LIFE_DROP_BACKWARDS };

// Threads work at once, or one at a time while the rest wait, or swap tables after each round.
enum crew { CREW_TOGETHER, CREW_IN_TURN, CREW_SWAPPING };

struct phase {
  uint64_t seed;
  size_t threads, blocks, rounds;  // blocks and rounds of each thread
  size_t smallest, largest;
  size_t keep_one_in;  // these blocks live until the program ends; 0 for none
  size_t idle_ms;      // the threads' sleep after their last free
  enum call call;
  enum fill fill;
  enum life life;
  enum crew crew;
  bool forked;  // runs in a child, which first frees the blocks that it inherits
};

// A number below `limit`, by splitmix64.
static inline uint64_t draw(uint64_t *state, uint64_t limit) {
  uint64_t bits = *state += 0x9e3779b97f4a7c15;
  bits = (bits ^ (bits >> 30)) * 0xbf58476d1ce4e5b9;
  bits = (bits ^ (bits >> 27)) * 0x94d049bb133111eb;
  return (bits ^ (bits >> 31)) % limit;
}

struct phase phase_draw(uint64_t *state);

// Describes the phase on stdout, with no newline.
void phase_print(const struct phase *phase);

#endif  // BENCHMARKS_CLIFFS_PLAN_H_
