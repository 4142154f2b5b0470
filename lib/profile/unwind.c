/* libgcc's unwinder reads the tables that exceptions use, so it needs no frame pointers.
 *
 * The build links a private copy of it into this file's object (see lib/BUILD). The program's
 * copy would not do: once a JIT compiler has called __register_frame it takes a mutex for each
 * frame, allocates while it holds that, and may have it held in the child of a fork. Nothing is
 * ever registered with ours, so it takes no lock, and finds modules by glibc's _dl_find_object. */
#include "lib/profile/unwind.h"

#include <link.h>
#include <stdbool.h>
#include <unwind.h>

/* The library's own frames are fewer than this. */
enum { MOST_SKIPPED = 32 };

/* The linker defines these. */
extern const char __start_tieralloc_unseen[] __attribute__((visibility("hidden")));
extern const char __stop_tieralloc_unseen[] __attribute__((visibility("hidden")));

typedef struct walk {
  uintptr_t caller;
  bool reached_caller;
  uintptr_t *frames;
  size_t capacity;
  size_t count;
  size_t skipped;
} walk;

static _Unwind_Reason_Code visit(struct _Unwind_Context *context, void *argument) {
  walk *walk = argument;
  int was_interrupted = 0;
  uintptr_t address = _Unwind_GetIPInfo(context, &was_interrupted);
  walk->reached_caller |= address == walk->caller;
  bool unseen = address > (uintptr_t)__start_tieralloc_unseen &&
                address <= (uintptr_t)__stop_tieralloc_unseen;
  if (walk->count == 0 && (unseen || !walk->reached_caller)) {
    return ++walk->skipped < MOST_SKIPPED ? _URC_NO_REASON : _URC_END_OF_STACK;
  }
  if (address <= 1) return _URC_END_OF_STACK;
  /* A return address may belong to the next line, or the next function. */
  walk->frames[walk->count++] = was_interrupted ? address : address - 1;
  return walk->count < walk->capacity ? _URC_NO_REASON : _URC_END_OF_STACK;
}

#ifndef __GLIBC__
/* Debian's musl-gcc links a libgcc that was built for glibc, and so calls this function of that. */
typedef struct found_object {
  unsigned long long flags;
  void *start;
  void *end;
  void *module;
  void *tables; /* all that libgcc reads */
} found_object;

static int find_tables(struct dl_phdr_info *module, size_t size, void *context) {
  (void)size;
  found_object *found = context;
  uintptr_t address = (uintptr_t)found->start - module->dlpi_addr;
  bool inside = false;
  found->tables = NULL;
  for (const ElfW(Phdr) *p = module->dlpi_phdr; p < module->dlpi_phdr + module->dlpi_phnum; p++) {
    inside |= p->p_type == PT_LOAD && address - p->p_vaddr < p->p_memsz;
    if (p->p_type == PT_GNU_EH_FRAME) found->tables = (void *)(module->dlpi_addr + p->p_vaddr);
  }
  return inside;
}

__attribute__((weak, visibility("hidden"))) int _dl_find_object(void *address,
                                                                found_object *found) {
  found->start = address;
  return dl_iterate_phdr(find_tables, found) && found->tables ? 0 : -1;
}
#endif

/* The unwinder aborts if it cannot find its own table, as in a static program that was linked
 * without --eh-frame-hdr. */
static bool has_tables(void) {
  return _Unwind_FindEnclosingFunction((char *)(uintptr_t)visit + 1) != NULL;
}

TIER_UNSEEN size_t tier_unwind(const void *caller, uintptr_t *frames, size_t capacity) {
  walk walk = {.caller = (uintptr_t)caller, .frames = frames, .capacity = capacity};
  if (has_tables()) _Unwind_Backtrace(visit, &walk);
  if (walk.count == 0) frames[walk.count++] = (uintptr_t)caller - 1;
  return walk.count;
}
