/* libgcc's unwinder would not do. It believes what it finds on the stack, reads the code at any
 * address that has no table, and aborts at a table that it does not like. Once a JIT compiler has
 * called __register_frame it also allocates under a mutex. */
#include "lib/profile/unwind.h"

#include <dlfcn.h>
#include <link.h>

#include "lib/profile/frame.h"

/* The library's own frames are fewer than this. */
enum { MOST_SKIPPED = 32 };

/* The linker defines these. */
extern const char __start_tieralloc_unseen[] __attribute__((visibility("hidden")));
extern const char __stop_tieralloc_unseen[] __attribute__((visibility("hidden")));

/* find_index gives the .eh_frame_hdr of the module that has `address`, or 0. */
#ifdef DLFO_EH_SEGMENT_TYPE
static uintptr_t find_index(uintptr_t address) {
  struct dl_find_object found;
  return _dl_find_object((void *)address, &found) == 0 ? (uintptr_t)found.dlfo_eh_frame : 0;
}
#else
typedef struct search {
  uintptr_t address;
  uintptr_t index;
} search;

static int search_module(struct dl_phdr_info *module, size_t size, void *context) {
  (void)size;
  search *search = context;
  bool inside = false;
  search->index = 0;
  for (const ElfW(Phdr) *p = module->dlpi_phdr; p < module->dlpi_phdr + module->dlpi_phnum; p++) {
    uintptr_t start = module->dlpi_addr + p->p_vaddr;
    inside |= p->p_type == PT_LOAD && search->address - start < p->p_memsz;
    if (p->p_type == PT_GNU_EH_FRAME) search->index = start;
  }
  return inside;
}

static uintptr_t find_index(uintptr_t address) {
  search search = {address, 0};
  return dl_iterate_phdr(search_module, &search) ? search.index : 0;
}
#endif

/* The frame of the function that this is part of, with the registers that may locate a frame. */
static inline __attribute__((always_inline)) void capture(tier_frame *frame) {
#if defined(__x86_64__)
  __asm__ volatile(
      "mov %%rbx, 24(%1); mov %%rbp, 48(%1); mov %%rsp, 56(%1); mov %%r12, 96(%1);"
      "mov %%r13, 104(%1); mov %%r14, 112(%1); mov %%r15, 120(%1); lea 0(%%rip), %0"
      : "=a"(frame->pc)
      : "D"(frame->registers)
      : "memory");
#elif defined(__aarch64__)
  __asm__ volatile(
      "str x19, [%1, 152]; stp x29, x30, [%1, 232]; mov %0, sp; str %0, [%1, 248]; adr %0, ."
      : "=&r"(frame->pc)
      : "r"(frame->registers)
      : "memory");
#endif
  frame->is_exact = true;
}

static bool is_unseen(uintptr_t address) {
  return address >= (uintptr_t)__start_tieralloc_unseen &&
         address < (uintptr_t)__stop_tieralloc_unseen;
}

TIER_UNSEEN size_t tier_unwind(const void *caller, uintptr_t *frames, size_t capacity) {
  tier_peeker peeker = {0};
  tier_frame frame = {0};
  capture(&frame);
  size_t count = 0;
  bool reached_caller = false;
  for (size_t skipped = 0; count < capacity && skipped < MOST_SKIPPED;) {
    uintptr_t index = find_index(tier_frame_address(&frame));
    if (!index || !tier_frame_step(&frame, index, &peeker)) break;
    uintptr_t address = tier_frame_address(&frame);
    reached_caller |= frame.pc == (uintptr_t)caller;
    if (count == 0 && (!reached_caller || is_unseen(address))) {
      skipped++;
    } else {
      frames[count++] = address;
    }
  }
  /* A coroutine's body that ends in a tail call to malloc has no caller at all. */
  if (count == 0) frames[count++] = (uintptr_t)caller > 1 ? (uintptr_t)caller - 1 : 1;
  return count;
}
