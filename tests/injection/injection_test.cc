// Fails the Nth call of each kind, for every N that a fixed workload reaches: once, and then from
// that call on. Each run has a process of its own, so it meets the library's first-time paths too.
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

#include <cerrno>

#include "tests/injection/faults.h"
#include "tests/support/heaps.h"
#include "tests/support/model.h"
#include "tests/support/program.h"
#include "tests/support/require.h"
#include "tests/support/stamp.h"
#include "tests/support/threads.h"

namespace tier_test {
namespace {

// `may_fail` says whether NULL is a right answer while the fault is armed.
using Workload = std::function<void(bool may_fail)>;

struct Report {
  bool reached;
  long outstanding;
};

Report *report;  // shared with each child
size_t injected[FAULT_CALL_COUNT];

bool Succeeds(const std::function<void()> &body) {
  pid_t child = fork();
  REQUIRE(child >= 0);
  if (child == 0) {
    alarm(60);  // a deadlock is a failure too
    body();
    _exit(0);
  }
  int status;
  REQUIRE(waitpid(child, &status, 0) == child);
  return status == 0;
}

tier_heap *Create(const tier_policy &policy, bool may_fail) {
  tier_heap *heap = tier_heap_create(&policy);
  REQUIRE(heap || (may_fail && errno == ENOMEM));
  return heap;
}

void Disarm() { report->reached = fault_disarm(); }

// Trim must leave nothing, once the kernel has finished with threads that ended unnoticed.
void RequireEmpty(tier_heap *heap) {
  REQUIRE(Eventually([&] {
    tier_heap_trim(heap);
    return Stats(heap).held == 0;
  }));
  REQUIRE(Stats(heap).in_use == 0);
}

// In a new heap, this makes the source resize a block.
void GrowLargeBlock(tier_heap *heap, bool may_fail) {
  constexpr size_t kStamped = 8 * KiB;
  size_t size = 520 * KiB;
  void *p = tier_heap_alloc(heap, size);
  REQUIRE(p || (may_fail && errno == ENOMEM));
  if (!p) return;
  stamp(p, kStamped, 7);
  for (size_t larger : {2100 * KiB, 2600 * KiB, 12 * MiB, 24 * MiB}) {
    void *grown = tier_heap_realloc(heap, p, size, larger);
    REQUIRE(grown || (may_fail && errno == ENOMEM));
    if (grown) p = grown, size = larger;
    REQUIRE(has_stamp(p, kStamped, 7));
  }
  tier_heap_free(heap, p, size);
}

void UseOneHeap(unsigned flags, bool own_source, bool may_fail) {
  CountingSource counting(CountingSource::kAll);
  tier_source source = fault_source(counting.get());
  tier_policy policy = MakePolicy(flags);
  if (own_source) policy.source = &source;
  tier_heap *heap = Create(policy, may_fail);
  if (!heap) {
    Disarm();
    heap = Create(policy, false);
  }
  if (!policy.checked) GrowLargeBlock(heap, may_fail);  // a checked block always moves
  {
    Model model(heap, policy, may_fail);
    model.Run(1, 40);
    {
      Sleepers other(1);
      other.Run([&] {
        model.FreeAll();  // its first call is a free
        model.Run(2, 30);
      });
      tier_heap_trim(heap);
      other.Run([&] { model.Run(3, 10); });
    }
    tier_heap_trim(heap);
    model.Run(4, 20);  // zeroed blocks now come from pages that a purge may have missed

    Disarm();
    size_t failures = model.failures();
    model.Run(5, 20);
    REQUIRE(model.failures() == failures);
  }
  RequireEmpty(heap);
  tier_heap_destroy(heap);
}

void UseBriefly(tier_heap *heap, bool may_fail) {
  REQUIRE(Blocks(heap, 48, 3).count() == 3 || (may_fail && errno == ENOMEM));
}

// Enough heaps and threads to outgrow the static tables; the background thread; and a fork.
void UseManyHeaps(bool may_fail) {
  std::vector<tier_heap *> heaps;
  for (int i = 0; i < 12; i++) {
    if (tier_heap *heap = Create(MakePolicy(kTuned), may_fail)) heaps.push_back(heap);
  }
  heaps.push_back(tier_default_heap());
  Blocks(heaps.front(), 520 * KiB, 4).Free();  // enough for the kernel to be asked about their use
  bool started = tier_configure("background_thread", "on");
  REQUIRE(started || errno == EAGAIN);
  REQUIRE(tier_setting("background_thread") == started);
  REQUIRE(tier_configure("background_thread", "off"));
  {
    Sleepers threads(5);
    threads.Run([&] { UseBriefly(heaps.back(), may_fail); });
    threads.Run([&] { UseBriefly(heaps[heaps.size() < 2 ? 0 : heaps.size() - 2], may_fail); });
    REQUIRE(Succeeds([&] { UseBriefly(heaps.front(), may_fail); }));
  }
  Disarm();
  for (tier_heap *heap : heaps) RequireEmpty(heap);
  heaps.pop_back();
  for (tier_heap *heap : heaps) tier_heap_destroy(heap);
}

// Returns what the process still has from the system afterwards.
Report RunOnce(const std::string &name, const Workload &workload, fault_call call, size_t nth,
               bool lasting) {
  bool passed = Succeeds([&] {
    long before = fault_outstanding();
    fault_arm(call, nth, lasting);
    workload(call != FAULT_CALL_COUNT && fault_denies_memory(call));
    // The process-wide heap keeps its page map, whose size depends on where its chunks landed.
    report->outstanding =
        fault_outstanding() - before - static_cast<long>(Stats(tier_default_heap()).metadata);
  });
  if (!passed && call != FAULT_CALL_COUNT) {
    fprintf(stderr, "%s: call %zu of %s failed%s\n", name.c_str(), nth, fault_name(call),
            lasting ? ", and all after it" : "");
  }
  REQUIRE(passed);
  return *report;
}

// `kept` is what the process may keep: its own tables, which no heap's end frees.
void Sweep(const std::string &name, const Workload &workload, long kept) {
  for (int i = 0; i < FAULT_CALL_COUNT; i++) {
    auto call = static_cast<fault_call>(i);
    for (size_t nth = 1;; nth++) {
      Report once = RunOnce(name, workload, call, nth, false);
      if (!once.reached) break;
      Report lasting = RunOnce(name, workload, call, nth, true);
      if (once.outstanding > kept || lasting.outstanding > kept) {
        fprintf(stderr, "%s: a leak after call %zu of %s\n", name.c_str(), nth, fault_name(call));
        abort();
      }
      injected[call]++;
    }
  }
}

void CheckWithoutForkHandlers(const std::string &self) {
  Outcome outcome = Shell(FAULT_ATFORK_VARIABLE "=1 " + self);
  REQUIRE(outcome.status == 0 && Has(outcome.err, "tieralloc: cannot register fork handlers"));
}

}  // namespace
}  // namespace tier_test

int main(int, char **argv) {
  using namespace tier_test;
  void *shared = mmap(nullptr, sizeof(Report), PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
  REQUIRE(shared != MAP_FAILED);
  report = static_cast<Report *>(shared);
  REQUIRE(tier_configure("decay", "off"));  // so that the calls do not depend on the time
  if (getenv(FAULT_ATFORK_VARIABLE)) {
    UseOneHeap(kTuned, false, false);
    return 0;
  }
  CheckWithoutForkHandlers(argv[0]);

  for (unsigned flags : AllFlags()) {
    for (bool own_source : {false, true}) {
      Sweep(
          FlagsName(flags) + (own_source ? " on a custom source" : ""),
          [=](bool may_fail) { UseOneHeap(flags, own_source, may_fail); }, 0);
    }
  }
  Sweep("Many heaps", UseManyHeaps,
        RunOnce("Many heaps", UseManyHeaps, FAULT_CALL_COUNT, 1, false).outstanding);

  for (int i = 0; i < FAULT_CALL_COUNT; i++) {
    fprintf(stderr, "%5zu failures of %s\n", injected[i], fault_name(static_cast<fault_call>(i)));
    REQUIRE(injected[i] > 0);
  }
}
