// The shared library cannot throw or catch without loading a C++ runtime into every C program. So
// it hands these cases to the operators of the runtime that the caller has loaded. Those call our
// malloc, run the new-handler loop, and throw.
#include <dlfcn.h>

#include <initializer_list>
#include <new>

#include "lib/malloc/fast_path.h"
#include "lib/malloc/new_failure.h"

extern "C" {
#include "lib/base/message.h"
}

namespace tier::internal {
namespace {

template <class Function>
Function *runtime_operator(const char *mangled_name) {
  void *found = dlsym(RTLD_NEXT, mangled_name);
  // A C program may have loaded the runtime privately, with a plugin.
  for (const char *runtime : {"libstdc++.so.6", "libc++abi.so.1"}) {
    void *module = found ? nullptr : dlopen(runtime, RTLD_LAZY | RTLD_NOLOAD | RTLD_NODELETE);
    if (module) found = dlsym(module, mangled_name);
  }
  return reinterpret_cast<Function *>(found);
}

using PlainNothrow = void *(std::size_t, const std::nothrow_t &);
using AlignedNothrow = void *(std::size_t, std::size_t, const std::nothrow_t &);

// Looked up once, since every nothrow call needs it. Relaxed: racing threads find the same code.
template <class Function>
Function *remembered(Function **memory, const char *mangled_name) {
  Function *function = __atomic_load_n(memory, __ATOMIC_RELAXED);
  if (!function) {
    function = runtime_operator<Function>(mangled_name);
    __atomic_store_n(memory, function, __ATOMIC_RELAXED);
  }
  return function;
}

}  // namespace

void *new_failed(std::size_t n, std::size_t alignment) {
  if (alignment == 0) {
    if (auto *next = runtime_operator<void *(std::size_t)>("_Znwm")) return next(n);
  } else if (auto *next =
                 runtime_operator<void *(std::size_t, std::size_t)>("_ZnwmSt11align_val_t")) {
    return next(n, alignment);
  }
  tier_die("out of memory in operator new (size %zu), with no shared C++ runtime to throw from", n);
}

void *new_nothrow(std::size_t n, std::size_t alignment, bool array) {
  static PlainNothrow *plain[2];
  static AlignedNothrow *aligned[2];
  const std::nothrow_t tag{};
  if (alignment == 0) {
    const char *name = array ? "_ZnamRKSt9nothrow_t" : "_ZnwmRKSt9nothrow_t";
    if (auto *next = remembered(&plain[array], name)) return next(n, tag);
  } else {
    const char *name =
        array ? "_ZnamSt11align_val_tRKSt9nothrow_t" : "_ZnwmSt11align_val_tRKSt9nothrow_t";
    if (auto *next = remembered(&aligned[array], name)) return next(n, alignment, tag);
  }
  return tier_malloc_aligned(n, alignment);
}

}  // namespace tier::internal
