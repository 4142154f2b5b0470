// Every operator new and delete. Four do the work. The others call those, as the standard says, so
// a program that replaces only some of them still gets its own. None uses a size that delete is
// given: it is wrong when a base class has no virtual destructor, and glibc survives that.
#include <new>

#include "lib/malloc/fast_path.h"
#include "lib/malloc/new_failure.h"

#define REPLACEABLE __attribute__((weak, visibility("default")))

using std::align_val_t;
using std::nothrow_t;
using std::size_t;
using tier::internal::new_failed;
using tier::internal::new_nothrow;

namespace {

__attribute__((noinline)) void *new_slow(size_t n) {
  void *p = tier_malloc_slow(n);
  return p ? p : new_failed(n, 0);
}

}  // namespace

TIER_HOT REPLACEABLE void *operator new(size_t n) {
  void *p;
  return tier_malloc_pop(n, &p) ? p : new_slow(n);
}

REPLACEABLE void *operator new(size_t n, align_val_t a) {
  void *p = tier_malloc_aligned(n, static_cast<size_t>(a));
  return p ? p : new_failed(n, static_cast<size_t>(a));
}

TIER_HOT REPLACEABLE void operator delete(void *p) noexcept { tier_malloc_free(p); }

static void own_delete(void *p) noexcept __attribute__((alias("_ZdlPv")));

// Calls the plain delete. Unless the program has replaced that, it saves the jump.
TIER_ALWAYS_ void forward_delete(void *p) noexcept {
  void (*in_use)(void *) noexcept = operator delete;
  __asm__("" : "+r"(in_use));  // only the linker knows
  if (TIER_LIKELY_(in_use == own_delete)) return tier_malloc_free(p);
  in_use(p);
}

REPLACEABLE void operator delete(void *p, align_val_t) noexcept { tier_malloc_free(p); }

REPLACEABLE void *operator new[](size_t n) { return operator new(n); }
REPLACEABLE void *operator new[](size_t n, align_val_t a) { return operator new(n, a); }

REPLACEABLE void *operator new(size_t n, const nothrow_t &) noexcept {
  return new_nothrow(n, 0, false);
}
REPLACEABLE void *operator new[](size_t n, const nothrow_t &) noexcept {
  return new_nothrow(n, 0, true);
}
REPLACEABLE void *operator new(size_t n, align_val_t a, const nothrow_t &) noexcept {
  return new_nothrow(n, static_cast<size_t>(a), false);
}
REPLACEABLE void *operator new[](size_t n, align_val_t a, const nothrow_t &) noexcept {
  return new_nothrow(n, static_cast<size_t>(a), true);
}

TIER_HOT REPLACEABLE void operator delete(void *p, size_t) noexcept { forward_delete(p); }
REPLACEABLE void operator delete(void *p, const nothrow_t &) noexcept { operator delete(p); }
TIER_HOT REPLACEABLE void operator delete[](void *p) noexcept { forward_delete(p); }
REPLACEABLE void operator delete[](void *p, size_t) noexcept { operator delete[](p); }
REPLACEABLE void operator delete[](void *p, const nothrow_t &) noexcept { operator delete[](p); }

REPLACEABLE void operator delete(void *p, size_t, align_val_t a) noexcept { operator delete(p, a); }
REPLACEABLE void operator delete(void *p, align_val_t a, const nothrow_t &) noexcept {
  operator delete(p, a);
}
REPLACEABLE void operator delete[](void *p, align_val_t a) noexcept { operator delete(p, a); }
REPLACEABLE void operator delete[](void *p, size_t, align_val_t a) noexcept {
  operator delete[](p, a);
}
REPLACEABLE void operator delete[](void *p, align_val_t a, const nothrow_t &) noexcept {
  operator delete[](p, a);
}
