// Finds the C++ runtime that the process has loaded, if any.
#ifndef TIERALLOC_LIB_MALLOC_NEW_RUNTIME_H
#define TIERALLOC_LIB_MALLOC_NEW_RUNTIME_H

// The same in libstdc++ and libc++abi.
#define TIER_RUNTIME_PARTS(X) \
  X(kGetNewHandler, "_ZSt15get_new_handlerv") \
  X(kAllocateException, "__cxa_allocate_exception") \
  X(kThrow, "__cxa_throw") \
  X(kBadAllocType, "_ZTISt9bad_alloc") \
  X(kBadAllocTable, "_ZTVSt9bad_alloc") \
  X(kPersonality, "__gxx_personality_v0") \
  X(kBeginCatch, "__cxa_begin_catch") \
  X(kEndCatch, "__cxa_end_catch")

#pragma GCC visibility push(hidden)
namespace tier::internal {

#define TIER_ENUMERATOR(part, symbol) part,
enum RuntimePart { TIER_RUNTIME_PARTS(TIER_ENUMERATOR) };
#undef TIER_ENUMERATOR

// The definition that comes after `skip` others, or NULL. If the process started with one, that is
// the only one. Allocates nothing, and keeps dlerror.
void *find_in_runtime(RuntimePart part, int skip);

}  // namespace tier::internal
#pragma GCC visibility pop

#endif
