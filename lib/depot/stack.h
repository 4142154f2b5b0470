/* A lock-free stack for any number of threads: ConcurrencyKit's ck_stack, kept to one file.
 *
 * A pop that is about to lose may still read the `next` of an entry that another thread has popped.
 * So entries must stay mapped as long as the stack does, and be used for nothing else. */
#ifndef TIERALLOC_LIB_DEPOT_STACK_H
#define TIERALLOC_LIB_DEPOT_STACK_H

#include <stddef.h>
#include <stdint.h>

typedef struct tier_stack_entry {
  struct tier_stack_entry *next;
} tier_stack_entry;

/* All zero is empty. Pops compare and swap both words at once, which needs this alignment. */
typedef struct tier_stack {
  _Alignas(16) tier_stack_entry *head;
  uintptr_t generation;
} tier_stack;

/* What a thread wrote before a push is visible to the thread that pops that entry. Both add the
 * compare-and-swaps that they lost to `*retries`. With NULL there, the stack is the caller's
 * alone, and they use no atomic. */
void tier_stack_push(tier_stack *stack, tier_stack_entry *entry, size_t *retries);
tier_stack_entry *tier_stack_pop(tier_stack *stack, size_t *retries);

#endif
