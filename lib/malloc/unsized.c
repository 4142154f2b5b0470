#include "lib/malloc/unsized.h"

#include "lib/api/alloc.h"
#include "lib/base/message.h"
#include "lib/base/os.h"
#include "lib/malloc/fast_path.h"

/* 8 MiB of address space for a window of 32 GiB; less under a limit on address space. */
#define WINDOW_PAGES (8 * TIER_MIB)

_Alignas(TIER_CACHE_LINE) tier_class_window tier_malloc_window;

static void open_window(tier_pages *pages, const void *first_block) {
  tier_class_window *window = &tier_malloc_window;
  tier_lock_take(&pages->lock);
  if (!pages->window) {
    size_t count = tier_min(WINDOW_PAGES, tier_os_address_limit() / TIER_PAGE * 4);
    window->keys = tier_os_map_sparse(count);
    /* Linux maps downward. The window never has page 0, where NULL is. */
    uintptr_t page = (uintptr_t)first_block / TIER_PAGE;
    TIER_POKE(window->first_page, page - tier_min(count - count / 8, page - 1));
    /* Release: publishes the other two fields. */
    if (window->keys) __atomic_store_n(&window->pages, count, __ATOMIC_RELEASE);
    TIER_POKE(pages->window, window);
  }
  tier_lock_drop(&pages->lock);
}

/* The caller's live block keeps the span from ending meanwhile. */
static void enter_span(tier_pages *pages, const tier_run *span) {
  const tier_class_window *window = &tier_malloc_window;
  if (!TIER_PEEK(pages->window)) open_window(pages, span->start);
  size_t count = __atomic_load_n(&window->pages, __ATOMIC_ACQUIRE); /* as in the fast path */
  size_t first = (uintptr_t)span->start / TIER_PAGE - window->first_page;
  for (size_t i = 0; i < span->pages; i++) {
    if (first + i < count) TIER_POKE(window->keys[first + i], TIER_KEY_(span->size_class));
  }
}

static size_t size_in(tier_core *core, const void *p) {
  size_t k = tier_malloc_class(p);
  if (k) return tier_class_size(k);
  const tier_run *run = tier_blocks_run_of(core, p, 0);
  if (!tier_run_is_span(run)) return tier_run_size(run);
  enter_span(&core->pages, run);
  return tier_class_size(run->size_class);
}

static tier_core *core_of(const void *p) {
  tier_core *core = tier_handle_core(tier_default_heap());
  if (!core) tier_fault("foreign pointer", p, 0, "default");
  return core;
}

size_t tier_malloc_size_slow(const void *p) {
  tier_core *core = core_of(p);
  return core->checker ? tier_checker_inspect(core, p, TIER_UNKNOWN_SIZE) : size_in(core, p);
}

void tier_malloc_free_slow(void *p) {
  if (!p) return;
  tier_core *core = core_of(p);
  if (core->checker) {
    tier_checker_free(core, p, TIER_UNKNOWN_SIZE, 0);
    return;
  }
  size_t k = tier_malloc_class(p);
  if (!k) {
    tier_run *run = tier_blocks_run_of(core, p, 0);
    if (!tier_run_is_span(run)) {
      tier_blocks_free_run(core, run);
      return;
    }
    enter_span(&core->pages, run);
    k = run->size_class;
  }
  tier_blocks_free_class(core, k, p);
}
