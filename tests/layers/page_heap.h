/* A page heap on the fake source. */
#ifndef TESTS_LAYERS_PAGE_HEAP_H
#define TESTS_LAYERS_PAGE_HEAP_H

#include "lib/pages/pages.h"
#include "tests/layers/fake_source.h"

static inline tier_pages *open_pages(fake_source *fake) {
  fake_source_init(fake, 0);
  tier_arena *arena = tier_arena_create(true);
  tier_pages *pages = tier_arena_alloc(arena, sizeof *pages);
  tier_pages_init(pages, &fake->level, arena);
  return pages;
}

static inline void close_pages(tier_pages *pages) {
  tier_pages_destroy(pages);
  tier_arena_destroy(pages->arena);
}

static inline tier_run *take_pages(tier_pages *pages, size_t count) {
  return tier_pages_alloc(pages, &(tier_page_request){.pages = count, .least = count});
}

#endif
