#include <gtest/gtest.h>

#include <csignal>

#include "tests/support/program.h"

namespace tier_test {
namespace {

using std::string;

constexpr const char *kCheckedHeaps[] = {"k", "ks", "kc", "kcs", "kp", "kps"};
constexpr const char *kSizes[] = {"21", "128", "5000", "100000", "3000000"};
constexpr const char *kPreloaded = "TIERALLOC_CHECKED=1 LD_PRELOAD=./libtieralloc_malloc.so";

Outcome Misuse(const string &fault, const string &heap, const string &size,
               const string &environment = "") {
  return Shell("ulimit -c 0; exec env " + environment + " tests/checked/misuse " + fault + " " +
               heap + " " + size);
}

// It aborted with one line that has all of `parts`.
void ExpectReport(const Outcome &outcome, const std::vector<string> &parts) {
  EXPECT_EQ(outcome.status, 128 + SIGABRT) << outcome.err;
  EXPECT_EQ(Lines(outcome.err).size(), 1U) << outcome.err;
  EXPECT_EQ(outcome.err.rfind("tieralloc: ", 0), 0U) << outcome.err;
  for (const string &part : parts) EXPECT_TRUE(Has(outcome.err, part)) << part << outcome.err;
}

struct Fault {
  const char *name;
  const char *words;
  bool names_the_block;
};

constexpr Fault kFaults[] = {
    {"wrong_size", "wrong size", true},
    {"wrong_realloc", "wrong size", true},
    {"double_free", "double free", true},
    {"overflow", "overflow", true},
    {"underflow", "underflow", true},
    {"write_freed", "write after free", true},
    {"write_then_destroy", "write after free", true},
    {"interior", "interior pointer", false},
    {"foreign", "foreign pointer", false},
    {"unmapped", "foreign pointer", false},
    {"other_heap", "another heap", false},
};

TEST(Checked, NamesEachFaultOnEveryHeapAndSize) {
  for (const Fault &fault : kFaults) {
    for (const char *heap : kCheckedHeaps) {
      for (const char *size : kSizes) {
        SCOPED_TRACE(string(fault.name) + " " + heap + " " + size);
        Outcome outcome = Misuse(fault.name, heap, size);
        string address = fault.names_the_block ? Lines(outcome.out).at(0) : "address 0x";
        ExpectReport(outcome, {fault.words, address, size, "\"victim\""});
      }
    }
  }
}

TEST(Checked, CatchesAWriteAfterFreeWhenTheBlockIsReused) {
  for (const char *heap : kCheckedHeaps) {
    for (const char *size : {"21", "5000", "100000"}) {
      ExpectReport(Misuse("write_then_reuse", heap, size), {"write after free"});
    }
  }
}

TEST(Checked, CatchesTwoThreadsInsideASingleClientHeap) {
  for (const char *heap : {"ks", "kcs", "kps"}) {
    ExpectReport(Misuse("two_threads", heap, "24"), {"two threads", "\"victim\""});
  }
}

TEST(Checked, IsSilentOnCorrectUse) {
  for (const char *heap : kCheckedHeaps) {
    for (const char *size : {"0", "21", "5000"}) {
      Outcome outcome = Misuse("none", heap, size, "TIERALLOC_LEAK_REPORT=1");
      EXPECT_EQ(outcome.status, 0);
      EXPECT_EQ(outcome.err, "");
    }
  }
}

TEST(Checked, ListsLiveBlocksOnlyOnRequest) {
  for (const char *heap : kCheckedHeaps) {
    for (const char *ending : {"leak", "leak_then_destroy"}) {
      EXPECT_EQ(Misuse(ending, heap, "77").err, "");
      Outcome outcome = Misuse(ending, heap, "77", "TIERALLOC_LEAK_REPORT=1");
      EXPECT_EQ(outcome.status, 0);
      EXPECT_TRUE(Has(outcome.err, "leak: address " + Lines(outcome.out).at(0) + ", size 77"))
          << outcome.err;
    }
  }
}

TEST(Checked, ThePreloadedLibraryNeedsNoRebuild) {
  EXPECT_EQ(Misuse("none", "m", "21", kPreloaded).status, 0);
  ExpectReport(Misuse("overflow", "m", "21", kPreloaded), {"overflow", "size 21"});
  ExpectReport(Misuse("double_free", "m", "21", kPreloaded), {"double free"});
  ExpectReport(Misuse("write_then_reuse", "m", "21", kPreloaded), {"write after free"});
}

TEST(CheapChecks, AbortWhereBlocksGoBackToTheirSpanOrThePageHeap) {
  for (const char *heap : {"-", "s", "c", "cs"}) {
    for (const char *size : kSizes) {
      SCOPED_TRACE(string(heap) + " " + size);
      ExpectReport(Misuse("double_free", heap, size), {"double free"});
      ExpectReport(Misuse("foreign", heap, size), {"foreign pointer"});
      if (*heap != 'c') ExpectReport(Misuse("interior", heap, size), {"pointer"});
    }
  }
}

}  // namespace
}  // namespace tier_test
