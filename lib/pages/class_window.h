/* The key of each page's small class in one window of addresses, or 0. It gives malloc's free a
 * class with one load that depends on the pointer. That layer fills it in, and the page heap clears
 * a span's bytes when the span ends. Valid C and C++. */
#ifndef TIERALLOC_LIB_PAGES_CLASS_WINDOW_H
#define TIERALLOC_LIB_PAGES_CLASS_WINDOW_H

#include <stddef.h>
#include <stdint.h>

typedef struct tier_class_window {
  uintptr_t first_page;
  size_t pages;
  uint8_t *keys;
} tier_class_window;

#endif
