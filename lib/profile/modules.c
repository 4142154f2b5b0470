#include "lib/profile/modules.h"

#include <sys/auxv.h>

#include "lib/base/chars.h"
#include "lib/base/lines.h"

/* /proc/self is the main thread's, and is hollow once that has called pthread_exit. */
#define OWN_MEMORY "/proc/thread-self/mem"
#define OWN_PROGRAM "/proc/thread-self/exe"

static uintptr_t entry_point;

void tier_modules_prepare(void) {
  if (!TIER_PEEK(entry_point)) TIER_POKE(entry_point, getauxval(AT_ENTRY));
}

typedef struct scan {
  bool wants_entry; /* the mapping that has the entry point, or all the others */
  bool saw_lines;
  uint64_t program_inode;
  void (*visit)(void *context, const tier_module *module);
  void *context;
  uintptr_t header; /* the latest mapping of the start of a file, */
  uint64_t inode;   /* and which file that is */
} scan;

static bool find_build_id(const char *path, uint64_t base, tier_module *module) {
  tier_image image;
  if (!tier_image_open(&image, path, base)) return false;
  tier_image_build_id(&image, module->build_id);
  tier_image_close(&image);
  return module->build_id[0] != '\0';
}

static bool open_if_same(const tier_module *module, const char *path, tier_image *image) {
  if (!tier_image_open(image, path, 0)) return false;
  char id[TIER_BUILD_ID_SIZE];
  id[0] = '\0';
  tier_image_build_id(image, id);
  if (!module->build_id[0] || tier_chars_equal(id, module->build_id)) return true;
  tier_image_close(image);
  return false;
}

bool tier_module_open(const tier_module *module, tier_image *image) {
  return open_if_same(module, module->path, image) ||
         (module->is_program && open_if_same(module, OWN_PROGRAM, image)) ||
         (module->header && tier_image_open(image, OWN_MEMORY, module->header));
}

static uint64_t take_hex(char **line, char stop) {
  uint64_t value = 0;
  for (const char *c = tier_chars_split(line, stop); *c; c++) {
    value = value * 16 + (uint64_t)(tier_is_digit(*c) ? *c - '0' : *c - 'a' + 10);
  }
  return value;
}

/* START-END PERMISSIONS OFFSET DEVICE INODE   PATH */
static void visit_line(void *context, char *line) {
  scan *scan = context;
  scan->saw_lines = true;
  tier_module module;
  module.start = take_hex(&line, '-');
  module.end = take_hex(&line, ' ');
  const char *permissions = tier_chars_split(&line, ' ');
  module.offset = take_hex(&line, ' ');
  tier_chars_split(&line, ' ');
  uint64_t inode = take_hex(&line, ' '); /* decimal, but it is only compared */
  while (*line == ' ') line++;
  if (*line != '/') return;
  if (module.offset == 0) {
    scan->header = module.start;
    scan->inode = inode;
  }
  if (!permissions[tier_chars_until(permissions, 'x')]) return;
  bool has_entry = TIER_PEEK(entry_point) - module.start < module.end - module.start;
  if (has_entry != scan->wants_entry) return;
  if (has_entry) scan->program_inode = inode;
  module.is_program = inode == scan->program_inode;
  module.header = inode == scan->inode ? scan->header : 0;
  module.path = line;
  module.build_id[0] = '\0';
  /* The file may have been replaced; but a process that has changed its user cannot open mem. */
  if (!module.header || !find_build_id(OWN_MEMORY, module.header, &module)) {
    find_build_id(module.path, 0, &module);
  }
  scan->visit(scan->context, &module);
}

/* Emulators such as qemu-user translate only the first of these files. */
static void read_maps(scan *scan, char *buffer, size_t size) {
  scan->saw_lines = false;
  tier_lines_read("/proc/self/maps", buffer, size, visit_line, scan);
  if (!scan->saw_lines) tier_lines_read("/proc/thread-self/maps", buffer, size, visit_line, scan);
}

void tier_modules_visit(char *buffer, size_t size,
                        void (*visit)(void *context, const tier_module *module), void *context) {
  tier_modules_prepare();
  scan scan = {.wants_entry = true, .visit = visit, .context = context};
  read_maps(&scan, buffer, size);
  scan.wants_entry = false;
  read_maps(&scan, buffer, size);
}
