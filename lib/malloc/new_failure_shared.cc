// The shared library must not load a C++ runtime into every C program, so it throws and catches
// through the one that the process has, by the Itanium C++ ABI. It never calls that runtime's
// operators: those names may be another allocator's.
#include <unwind.h>

#include "lib/malloc/new_failure.h"
#include "lib/malloc/new_runtime.h"

extern "C" {
#include "lib/base/message.h"
}

namespace tier::internal {
namespace {

template <class Type>
Type *find(RuntimePart part, int skip = 0) {
  return reinterpret_cast<Type *>(find_in_runtime(part, skip));
}

}  // namespace

// The compiler's code for `catch` calls three names of the runtime. In this file alone they mean
// the stand-ins below, so link-time optimisation must not merge it with another.
__asm__(
    ".weakref __gxx_personality_v0, tier_personality\n"
    ".weakref __cxa_begin_catch, tier_begin_catch\n"
    ".weakref __cxa_end_catch, tier_end_catch");

extern "C" _Unwind_Reason_Code tier_personality(int version, _Unwind_Action actions,
                                                _Unwind_Exception_Class kind,
                                                _Unwind_Exception *exception,
                                                _Unwind_Context *context) {
  auto *real = find<decltype(tier_personality)>(kPersonality);
  if (!real || !find<void>(kBeginCatch) || !find<void>(kEndCatch)) return _URC_CONTINUE_UNWIND;
  return real(version, actions, kind, exception, context);
}

extern "C" void *tier_begin_catch(void *exception) {
  return find<void *(void *)>(kBeginCatch)(exception);
}

extern "C" void tier_end_catch() { find<void()>(kEndCatch)(); }

void *null_if_throws(Attempt *attempt, std::size_t n, std::size_t alignment) {
  try {
    return attempt(n, alignment);
  } catch (...) {
    return nullptr;
  }
}

// Plugins may each have a runtime of their own, and any of them may have set a handler.
std::new_handler current_new_handler() {
  for (int skip = 0; auto *get = find<std::new_handler()>(kGetNewHandler, skip); skip++) {
    if (std::new_handler handler = get()) return handler;
  }
  return nullptr;
}

// A std::bad_alloc is one pointer, to the third word of its virtual table, and needs no destructor.
void throw_bad_alloc(std::size_t n) {
  auto *allocate = find<void **(std::size_t)>(kAllocateException);
  auto *raise = find<void(void *, void *, void (*)(void *))>(kThrow);
  auto *table = find<void *>(kBadAllocTable);
  void *type = find<void>(kBadAllocType);
  if (allocate && raise && table && type) {
    static_assert(sizeof(std::bad_alloc) == sizeof(void *));
    void **exception = allocate(sizeof(std::bad_alloc));
    *exception = table + 2;
    raise(exception, type, nullptr);
  }
  tier_die("out of memory in operator new (size %zu), with no std::bad_alloc to throw", n);
}

}  // namespace tier::internal
