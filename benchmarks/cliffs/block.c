#include "block.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum { DENSE_CHECK_STRIDE = 256 };  // reading every byte would hide the allocator's time

void require(bool condition, const char *complaint) {
  if (condition) return;
  fprintf(stderr, "%s\n", complaint);
  _exit(1);
}

static unsigned char mark_of(const struct block *block) { return 1 + block->size % 251; }

static void expect(const struct block *block, size_t stride, int value, const char *complaint) {
  for (size_t at = 0; at < block->size; at += stride) require(block->bytes[at] == value, complaint);
}

// The distance between the bytes that are read back.
static size_t stride_of(const struct phase *phase, const struct block *block) {
  if (phase->fill == FILL_DENSE) return DENSE_CHECK_STRIDE;
  return phase->fill == FILL_SPARSE ? SPARSE_STRIDE : block->size;
}

static void fill(const struct phase *phase, const struct block *block, size_t from, size_t to) {
  if (phase->fill == FILL_DENSE) {
    memset(block->bytes + from, mark_of(block), to - from);
  } else if (phase->fill == FILL_SPARSE) {
    size_t first = (from + SPARSE_STRIDE - 1) / SPARSE_STRIDE * SPARSE_STRIDE;
    for (size_t at = first; at < to; at += SPARSE_STRIDE) block->bytes[at] = mark_of(block);
  } else if (from == 0) {
    memset(block->bytes, mark_of(block), to < HEAD_BYTES ? to : HEAD_BYTES);
  }
}

static unsigned char *granted(void *bytes) {
  require(bytes != NULL, "out of memory");
  return bytes;
}

static void grow(const struct phase *phase, struct block *block) {
  size_t step = block->size / APPENDS + 1;
  for (size_t had = 0; had < block->size;) {
    size_t next = had + (phase->call == CALL_DOUBLE && had ? had : step);
    if (next > block->size) next = block->size;
    block->bytes = granted(realloc(block->bytes, next));
    fill(phase, block, had, next);
    had = next;
  }
}

struct block block_make(const struct phase *phase, uint64_t *state) {
  size_t size = phase->smallest + draw(state, phase->largest - phase->smallest + 1);
  struct block block = {NULL, size};
  void *aligned = NULL;
  switch (phase->call) {
    case CALL_DOUBLE:
    case CALL_APPEND:
      grow(phase, &block);
      return block;
    case CALL_CALLOC:
      block.bytes = granted(calloc(1, size));
      expect(&block, phase->fill == FILL_SCAN ? PAGE : size, 0, "calloc gave a dirty block");
      break;
    case CALL_ALIGNED:
      require(!posix_memalign(&aligned, size < PAGE ? 64 : PAGE, size), "out of memory");
      block.bytes = aligned;
      break;
    case CALL_MALLOC:
    case CALL_SHRINK:
      block.bytes = granted(malloc(phase->call == CALL_SHRINK ? 3 * size : size));
      break;
  }
  fill(phase, &block, 0, size);
  if (phase->call == CALL_SHRINK) block.bytes = granted(realloc(block.bytes, size));
  return block;
}

void block_free(const struct phase *phase, struct block *block) {
  if (!block->bytes) return;
  expect(block, stride_of(phase, block), mark_of(block), "a block lost its contents");
  free(block->bytes);
  block->bytes = NULL;
}
