// Single calls under Google Benchmark. A benchmark's name is API/CALL/SIZE.
#include <benchmark/benchmark.h>

#include "benchmarks/worker/apis.h"
#include "benchmarks/worker/blocks.h"

namespace bench {
namespace {

constexpr size_t kConstantSize = 32;
constexpr size_t kAlignment = 64;

// Reads the size afresh in each iteration, so that its class is not worked out just once.
template <class Pair>
void repeat(benchmark::State &state, Pair pair) {
  volatile auto size = static_cast<size_t>(state.range(0));
  while (state.KeepRunning()) pair(size);
}

void *used(void *p) {
  escape(p);
  return p;
}

template <class A>
void constant(benchmark::State &state) {
  repeat(state, [](size_t) { A::free(used(A::alloc(kConstantSize)), kConstantSize); });
}

template <class A>
void variable(benchmark::State &state) {
  repeat(state, [](size_t n) { A::free(used(A::alloc(n)), n); });
}

template <class A>
void zeroed(benchmark::State &state) {
  repeat(state, [](size_t n) { A::free(used(A::alloc_zeroed(n)), n); });
}

template <class A>
void aligned(benchmark::State &state) {
  repeat(state,
         [](size_t n) { A::free_aligned(used(A::alloc_aligned(n, kAlignment)), n, kAlignment); });
}

template <class A>
void doubled(benchmark::State &state) {
  repeat(state, [](size_t n) { A::free(used(A::realloc(used(A::alloc(n)), n, 2 * n)), 2 * n); });
}

#define BENCH_CALLS(A, api) \
  BENCHMARK(constant<A>)->Name(api "/constant")->Arg(kConstantSize); \
  BENCHMARK(variable<A>)->Name(api "/variable")->Arg(32)->Arg(kKiB)->Arg(32 * kKiB)->Arg(kMiB); \
  BENCHMARK(zeroed<A>)->Name(api "/zeroed")->Arg(256); \
  BENCHMARK(aligned<A>)->Name(api "/aligned")->Arg(256); \
  BENCHMARK(doubled<A>)->Name(api "/realloc")->Arg(256)

BENCH_CALLS(Tier, "tier");
BENCH_CALLS(Single, "single");
BENCH_CALLS(Malloc, "malloc");

}  // namespace
}  // namespace bench

BENCHMARK_MAIN();
