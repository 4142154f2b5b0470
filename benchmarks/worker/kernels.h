// Every measurement that the worker can make. Unless its comment says otherwise, a kernel emits
// `rate`, and one operation is an allocation with its free.
#ifndef BENCHMARKS_WORKER_KERNELS_H
#define BENCHMARKS_WORKER_KERNELS_H

#include "benchmarks/worker/options.h"

namespace bench {

// preloaded.cc: describes the library that serves malloc.
void probe(const Options &options);

// bursts.cc: unrelated threads that hold `live` blocks of mixed sizes.
void churn(const Options &options);
void churn_zeroed(const Options &options);
void churn_aligned(const Options &options);
void replace(const Options &options);
void grow(const Options &options);  // an operation is one realloc
void no_alloc(const Options &options);

// linked.cc: unrelated threads that link nodes of a constant size.
void trees(const Options &options);
void aged(const Options &options);
void tiny(const Options &options);

// structures.cc: an operation is a node built, walked and dropped. Each also emits `walk_ns`.
void drop_forward(const Options &options);
void drop_reverse(const Options &options);
void drop_tree(const Options &options);
void drop_random(const Options &options);

// handover.cc: blocks that change threads.
void pairs(const Options &options);
void fan_in(const Options &options);
void fan_out(const Options &options);
void successors(const Options &options);
void orphans(const Options &options);
void false_sharing(const Options &options);

// containers.cc: an operation is an insertion with its removal.
void ordered_map(const Options &options);
void hash_map(const Options &options);
void linked_list(const Options &options);

// lua.cc: an operation is one run of the script. Both emit a digest of its output.
void lua(const Options &options);
void lua_stock(const Options &options);

// latency.cc: these emit nanoseconds.
void latency(const Options &options);
void first_alloc(const Options &options);

// memory.cc: each emits one `figure`, and RSS over time.
void memory_trim(const Options &options);
void memory_decay_busy(const Options &options);
void memory_decay_idle(const Options &options);
void memory_shift(const Options &options);
void memory_consumer(const Options &options);
void memory_short_threads(const Options &options);
void memory_sleepers(const Options &options);
void memory_overhead(const Options &options);
void memory_address_limit(const Options &options);

// growth.cc: each emits the `seconds` that one chore takes at `scale` times a base size.
void trim_by_heap(const Options &options);
void trim_by_threads(const Options &options);
void exit_by_threads(const Options &options);
void exit_by_heaps(const Options &options);
void destroy_by_heap(const Options &options);
void destroy_by_heaps(const Options &options);

}  // namespace bench

#endif
