/* A hardened heap's secrets, and its check of a small block that is being freed. Its lists are in
 * include/tieralloc/internal/seal.h. Any thread. */
#ifndef TIERALLOC_LIB_HEAP_HARDENING_H
#define TIERALLOC_LIB_HEAP_HARDENING_H

#include "lib/heap/core.h"

/* The smallest class with room for a seal. It serves the sizes of class 1 too. */
enum { TIER_SEALED_CLASS = 2 };

typedef struct tier_hardening {
  tier_seal seal;
  const tier_page_map *map;
  uint64_t reciprocals[TIER_KEY_(TIER_CLASSES)]; /* by key; 0 unless the class has spans */
} tier_hardening;

static inline const tier_hardening *tier_hardening_of(const tier_seal *seal) {
  return (const tier_hardening *)seal;
}

/* NULL if there is no memory. */
const tier_seal *tier_hardening_create(tier_core *core);

/* Whether `p` is plainly a live block of a used run, which must then be a span. A free block is
 * sealed while it is in a list. In its span it has a bit instead. Other threads change the bitmap,
 * but not the bit of a live block. */
TIER_ALWAYS_ bool tier_hardening_is_plainly_live(const tier_seal *seal, const tier_run *span,
                                                 size_t key, const void *p) {
  uint64_t reciprocal = tier_hardening_of(seal)->reciprocals[key];
  size_t index;
  return TIER_LIKELY_(
             tier_span_divide((uintptr_t)p - (uintptr_t)span->start, reciprocal, &index)) &&
         TIER_LIKELY_(index < TIER_PEEK(span->span.carved)) &&
         TIER_LIKELY_(!tier_is_sealed_(seal, p, p)) &&
         TIER_LIKELY_(
             !(TIER_PEEK(tier_span_bitmap((tier_run *)span)[index / 64]) >> index % 64 & 1));
}

/* The class of `p` if it is plainly a live small block of the heap; else 0. */
TIER_ALWAYS_ size_t tier_hardening_class(const tier_seal *seal, const void *p) {
  const tier_run *run = tier_page_map_peek(tier_hardening_of(seal)->map, p);
  return TIER_LIKELY_(run && run->state == TIER_RUN_USED) &&
                 tier_hardening_is_plainly_live(seal, run, TIER_KEY_(run->size_class), p)
             ? run->size_class
             : 0;
}

/* Aborts, naming the fault, unless `p` is a live block of `span`. */
void tier_hardening_check(const tier_core *core, const tier_run *span, const void *p);

/* Names the fault of a pointer for which the page map has no run. It is slow. */
const char *tier_hardening_name_stray(const tier_core *core, const void *p);

#endif
