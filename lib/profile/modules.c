#include "lib/profile/modules.h"

#include "lib/base/chars.h"
#include "lib/base/lines.h"

typedef struct scan {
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
  module.path = line;
  module.build_id[0] = '\0';
  /* The file may have been replaced; but a process that has changed its user cannot open mem. */
  if (inode != scan->inode || !find_build_id("/proc/self/mem", scan->header, &module)) {
    find_build_id(module.path, 0, &module);
  }
  scan->visit(scan->context, &module);
}

void tier_modules_visit(char *buffer, size_t size,
                        void (*visit)(void *context, const tier_module *module), void *context) {
  scan scan = {.visit = visit, .context = context};
  tier_lines_read("/proc/self/maps", buffer, size, visit_line, &scan);
}
