/* Every slow path reads the clock, so a system call would be too dear. The C library's
 * clock_gettime will not do either: faketime replaces it with one that allocates under a lock of
 * its own. So this calls the kernel's vDSO, as that library would. */
#include "lib/base/clock.h"

#include <elf.h>
#include <sys/auxv.h>
#include <time.h>

#include "lib/base/kernel.h"
#include "lib/base/util.h"

#ifdef __x86_64__
#define VDSO_NAME "__vdso_clock_gettime"
#else
#define VDSO_NAME "__kernel_clock_gettime"
#endif

typedef int clock_reader(clockid_t clock, struct timespec *time);

static int ask_kernel(clockid_t clock, struct timespec *time) {
  return (int)TIER_SYSCALL(SYS_clock_gettime, clock, time);
}

static bool is_named(const char *name, const char *wanted) {
  while (*name && *name == *wanted) name++, wanted++;
  return *name == *wanted;
}

static uintptr_t dynamic_value(const Elf64_Dyn *entry, Elf64_Sxword tag) {
  while (entry->d_tag != DT_NULL && entry->d_tag != tag) entry++;
  return entry->d_tag == tag ? entry->d_un.d_ptr : 0;
}

static clock_reader *find_reader(void) {
  const char *image = (const char *)getauxval(AT_SYSINFO_EHDR);
  if (!image) return ask_kernel;
  const Elf64_Ehdr *header = (const Elf64_Ehdr *)image;
  const Elf64_Phdr *segments = (const Elf64_Phdr *)(image + header->e_phoff);
  const Elf64_Dyn *dynamic = NULL;
  uintptr_t bias = 0;
  for (const Elf64_Phdr *each = segments; each != segments + header->e_phnum; each++) {
    if (each->p_type == PT_LOAD && !bias) bias = (uintptr_t)image + each->p_offset - each->p_vaddr;
    if (each->p_type == PT_DYNAMIC) dynamic = (const Elf64_Dyn *)(image + each->p_offset);
  }
  uintptr_t symbols = dynamic ? dynamic_value(dynamic, DT_SYMTAB) : 0;
  if (!symbols || !bias) return ask_kernel;
  const char *names = (const char *)(bias + dynamic_value(dynamic, DT_STRTAB));
  size_t names_size = dynamic_value(dynamic, DT_STRSZ);
  /* The names follow the symbols, which spares us the two kinds of hash table. */
  for (const Elf64_Sym *symbol = (const Elf64_Sym *)(bias + symbols);
       (const char *)(symbol + 1) <= names; symbol++) {
    if (ELF64_ST_TYPE(symbol->st_info) == STT_FUNC && symbol->st_name < names_size &&
        is_named(names + symbol->st_name, VDSO_NAME)) {
      return (clock_reader *)(bias + symbol->st_value);
    }
  }
  return ask_kernel;
}

int64_t tier_clock_milliseconds(void) {
  static clock_reader *known; /* racing threads find the same one */
  clock_reader *read = TIER_PEEK(known);
  if (!read) TIER_POKE(known, read = find_reader());
  struct timespec now = {0, 0};
  read(CLOCK_MONOTONIC_COARSE, &now);
  return now.tv_sec * 1000 + now.tv_nsec / 1000000;
}
