// Drives a heap with arbitrary operations, and aborts unless it behaves as any allocator must:
// blocks are aligned, never overlap, keep their contents, and fail only with ENOMEM.
#ifndef TESTS_SUPPORT_MODEL_H
#define TESTS_SUPPORT_MODEL_H

#include <tieralloc/tieralloc.h>

#include <map>
#include <vector>

namespace tier_test {

// One thread uses a model at a time. Several models may share a thread-safe heap.
class Model {
 public:
  // `may_fail` says that the heap has a limit, or a source that can refuse.
  Model(tier_heap *heap, const tier_policy &policy, bool may_fail = false);
  Model(const Model &) = delete;
  ~Model() { FreeAll(); }

  // Performs the operation that `choice` encodes. Every value is valid, so it can come from a
  // random number generator or from a fuzzer.
  void Apply(uint64_t choice);
  void Run(uint64_t seed, size_t operations);

  void FreeAll();
  void FreeAligned();  // the API does not tell their real size

  size_t live_bytes() const;  // at their real size
  size_t failures() const { return failures_; }

 private:
  struct Block {
    char *p;
    size_t size;       // as it will be told to the heap
    size_t usable;     // all of this is stamped
    size_t alignment;  // 0 for a plain block
    uint64_t tag;
  };

  bool Add(void *p, size_t size, size_t alignment);
  Block Remove(size_t index);
  void Free(size_t index);
  void AllocateZeroed(size_t size);
  void AllocateBatch(size_t size, size_t count);
  void FreeBatch(size_t index);
  void Reallocate(size_t index, size_t size);
  void NoteFailure();

  tier_heap *heap_;
  bool classic_;
  bool may_fail_;
  std::vector<Block> live_;
  std::map<char *, char *> extents_;  // start to end
  uint64_t tags_;
  size_t failures_ = 0;
};

}  // namespace tier_test

#endif
