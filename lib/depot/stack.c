#include "lib/depot/stack.h"

/* Static analysis would otherwise select compiler builtins, which lack the two-word pop. */
#define CK_USE_CC_BUILTINS 0

/* ck_md.h describes the machine that ConcurrencyKit was installed for. In a cross build it would
 * claim x86's strong ordering, and turn the fences inside pop into nothing. */
#include <ck_md.h>
#if !defined(__x86_64__) && defined(CK_MD_TSO)
#undef CK_MD_TSO
#define CK_MD_RMO
#endif

/* With this, ConcurrencyKit 0.7's two-word compare-and-swap on aarch64 reports the opposite of what
 * it did, and a pop would hand one batch to two threads. */
#undef CK_MD_LSE_ENABLE

#include <ck_stack.h>

#ifdef CK_PR_AARCH64_LSE_H
#error "ConcurrencyKit's LSE operations must not be compiled"
#endif

#include "lib/base/sanitizers.h"

_Static_assert(sizeof(tier_stack) == sizeof(ck_stack_t), "tier_stack is a ck_stack_t");
_Static_assert(offsetof(tier_stack, generation) == offsetof(ck_stack_t, generation), "the same");

/* ThreadSanitizer cannot see ConcurrencyKit's assembly, so this file is built without it, and
 * tells it of the ordering that push and pop give. */

void tier_stack_push(tier_stack *stack, tier_stack_entry *entry, size_t *retries) {
  if (!retries) {
    entry->next = stack->head;
    stack->head = entry;
    return;
  }
  tier_tsan_release(entry);
  /* Release: ck_stack orders only earlier stores, and our earlier loads from the batch must also
   * be done before another thread can write to it. */
  __atomic_thread_fence(__ATOMIC_RELEASE);
  while (!ck_stack_trypush_mpmc((ck_stack_t *)stack, (ck_stack_entry_t *)entry)) ++*retries;
}

/* ConcurrencyKit counts generations in a pointer, and adding 1 to a null one is undefined. Relaxed:
 * an extra step of the generation can only make a pop retry. */
static void leave_generation_zero(tier_stack *stack) {
  uintptr_t zero = 0;
  if (__atomic_load_n(&stack->generation, __ATOMIC_RELAXED) != 0) return;
  __atomic_compare_exchange_n(&stack->generation, &zero, 1, false, __ATOMIC_RELAXED,
                              __ATOMIC_RELAXED);
}

tier_stack_entry *tier_stack_pop(tier_stack *stack, size_t *retries) {
  if (!ck_pr_load_ptr(&stack->head)) return NULL;
  if (!retries) {
    tier_stack_entry *top = stack->head;
    stack->head = top->next;
    return top;
  }
  leave_generation_zero(stack);
  /* Each pop advances the generation, which is what defeats ABA. ck_stack_batch_pop_mpmc does not,
   * so the stack is only ever drained by popping. */
  ck_stack_entry_t *entry;
  while (!ck_stack_trypop_mpmc((ck_stack_t *)stack, &entry)) {
    if (!ck_pr_load_ptr(&stack->head)) return NULL;
    ++*retries;
  }
  /* Acquire: pairs with the fence in push. ConcurrencyKit's compare-and-swap orders nothing. */
  __atomic_thread_fence(__ATOMIC_ACQUIRE);
  tier_tsan_acquire(entry);
  return (tier_stack_entry *)entry;
}
