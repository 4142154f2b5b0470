#include "plan.h"

#include <stdio.h>

// Rough costs on glibc in nanoseconds, which give every phase about the same length.
enum { PHASE_NS = 50000000, CALL_NS = 100, PAGE_NS = 2500, WAKE_NS = 10000 };

enum {
  FEWEST_ROUNDS = 2,      // so that every phase reuses memory
  MOST_ROUNDS = 500,      // so that an allocator which touches whole blocks still finishes
  MOST_BYTES = 512 << 20  // asked for at once, unless each thread's one block passes that
};

#define PICK(state, choices) (choices)[draw(state, sizeof(choices) / sizeof((choices)[0]))]

static size_t clamp(size_t value, size_t low, size_t high) {
  return value < low ? low : value > high ? high : value;
}

static size_t block_ns(const struct phase *phase) {
  size_t size = (phase->smallest + phase->largest) / 2;
  size_t calls = phase->call == CALL_APPEND ? APPENDS : phase->call == CALL_DOUBLE ? 5 : 2;
  size_t touched = size < PAGE ? size : PAGE;
  if (phase->fill == FILL_SPARSE) touched += size / SPARSE_STRIDE * PAGE;
  if (phase->fill == FILL_DENSE || phase->fill == FILL_SCAN) touched = size;
  // glibc clears or copies the whole of a block that has no mapping of its own.
  if (phase->call != CALL_MALLOC && phase->call != CALL_ALIGNED) touched += size / 16;
  return calls * CALL_NS + touched * PAGE_NS / PAGE;
}

static void draw_amounts(uint64_t *state, struct phase *phase) {
  size_t bytes = (size_t)MOST_BYTES >> draw(state, 8);
  size_t at_once = phase->crew == CREW_IN_TURN ? 2 : phase->threads;
  size_t most_size = (size_t)MOST_BYTES / 4 / phase->threads;
  size_t octave = (size_t)8 << draw(state, 23);
  while (2 * octave > most_size) octave >>= 4;
  phase->smallest = octave + (draw(state, 4) ? draw(state, octave) : 0);
  phase->largest = clamp(phase->smallest << draw(state, 5), 0, most_size);

  size_t thread_ns = PHASE_NS / phase->threads;
  size_t affordable = thread_ns / FEWEST_ROUNDS / block_ns(phase);
  phase->blocks = clamp(bytes / at_once / phase->largest, 1, affordable ? affordable : 1);
  size_t round_ns = phase->blocks * block_ns(phase) + WAKE_NS;
  phase->rounds = clamp(thread_ns / round_ns, FEWEST_ROUNDS, MOST_ROUNDS);
}

struct phase phase_draw(uint64_t *state) {
  static const size_t threads[] = {1, 1, 1, 2, 4, 8, 24, MOST_THREADS};
  static const size_t keeps[] = {0, 0, 0, 4, 20, 200};
  static const enum call calls[] = {CALL_MALLOC, CALL_MALLOC, CALL_MALLOC,
                                    CALL_CALLOC, CALL_CALLOC, CALL_ALIGNED,
                                    CALL_DOUBLE, CALL_APPEND, CALL_SHRINK};
  static const enum fill fills[] = {FILL_DENSE, FILL_DENSE, FILL_SPARSE, FILL_HEAD};
  struct phase phase = {.seed = draw(state, UINT64_MAX)};
  phase.threads = PICK(state, threads);
  phase.crew = phase.threads > 1 ? (enum crew)draw(state, CREW_SWAPPING + 1) : CREW_TOGETHER;
  phase.call = PICK(state, calls);
  phase.fill = phase.call == CALL_CALLOC && !draw(state, 4) ? FILL_SCAN : PICK(state, fills);
  phase.life = (enum life)draw(state, LIFE_DROP_BACKWARDS + 1);
  phase.keep_one_in = PICK(state, keeps);
  phase.idle_ms = draw(state, 6) ? 0 : 20 + draw(state, 100);
  phase.forked = !draw(state, 6);
  draw_amounts(state, &phase);
  return phase;
}

void phase_print(const struct phase *phase) {
  static const char *const calls[] = {"malloc",           "calloc",         "posix_memalign",
                                      "doubling realloc", "append realloc", "shrinking realloc"};
  static const char *const fills[] = {"dense", "sparse", "head only", "scanned"};
  static const char *const lives[] = {"random", "queue", "drop", "backward drop"};
  static const char *const crews[] = {"", " in turn", " swapping"};
  if (phase->forked) printf("fork, ");
  printf("%zu thread%s%s, %zu x %s %zu-%zu, %s, %zu %s rounds", phase->threads,
         phase->threads > 1 ? "s" : "", crews[phase->crew], phase->blocks, calls[phase->call],
         phase->smallest, phase->largest, fills[phase->fill], phase->rounds, lives[phase->life]);
  if (phase->keep_one_in) printf(", keep 1/%zu", phase->keep_one_in);
  if (phase->idle_ms) printf(", idle %zu ms", phase->idle_ms);
}
