/* Reads an ELF file with pread, so one that is damaged, cut short or unmapped meanwhile does no
 * harm. A signal handler may call these. */
#ifndef TIERALLOC_LIB_PROFILE_IMAGE_H
#define TIERALLOC_LIB_PROFILE_IMAGE_H

#include <elf.h>

#include "lib/base/util.h"

enum { TIER_BUILD_ID_SIZE = 2 * 32 + 1 };

typedef struct tier_image {
  long fd;
  uint64_t base; /* 0 for a file; for the process's memory, where the module is loaded */
  Elf64_Ehdr header;
} tier_image;

/* If it gives true, the image must be closed. */
bool tier_image_open(tier_image *image, const char *path, uint64_t base);
void tier_image_close(tier_image *image);

/* In hexadecimal. Leaves `id` alone if there is none. */
void tier_image_build_id(const tier_image *image, char id[TIER_BUILD_ID_SIZE]);

/* Goes through the symbol table, or in a stripped file or in memory the exported symbols. */
typedef struct tier_functions {
  const tier_image *image;
  uint64_t shift; /* turns a symbol's value into an offset in the file */
  Elf64_Shdr table;
  Elf64_Shdr names;
  size_t next;
  Elf64_Sym symbols[512];
  char name[1024];
} tier_functions;

/* For the code that lies between these offsets in the file. */
void tier_functions_start(tier_functions *functions, const tier_image *image, uint64_t start,
                          uint64_t end);

/* Gives the next function's place in the file, or false. */
bool tier_functions_next(tier_functions *functions, uint64_t *offset, uint64_t *size);

/* That function's name, until the next call. */
const char *tier_functions_name(tier_functions *functions);

#endif
