// Runs the programs under faults/, on the sized API and on the malloc library.
#include <gtest/gtest.h>

#include "tests/support/program.h"

namespace tier_test {
namespace {

constexpr char kFaults[] = "tests/server_life/faults/";

void ExpectSuccess(const std::string &command) {
  Outcome outcome = Shell(command);
  if (outcome.status == kSkipped) GTEST_SKIP() << outcome.err;
  EXPECT_EQ(outcome.status, 0) << command;
  EXPECT_EQ(outcome.err, "");
}

class Fault : public testing::TestWithParam<const char *> {
 protected:
  static void Run(const char *scenario, const std::string &prefix = "") {
    ExpectSuccess(prefix + " " + kFaults + "on_" + GetParam() + " " + scenario);
  }
};

INSTANTIATE_TEST_SUITE_P(, Fault, testing::Values("sized", "malloc"),
                         [](const auto &info) { return info.param; });

TEST_P(Fault, ForkWhileOthersAllocateTrimAndUseStdio) { Run("fork_while_busy"); }
TEST_P(Fault, ForkWithTheBackgroundThread) {
  Run("fork_while_busy", "TIERALLOC_BACKGROUND_THREAD=on TIERALLOC_DECAY=1ms");
}
TEST_P(Fault, ShortThreadsAllocateInDestructors) { Run("allocate_in_destructors"); }
TEST_P(Fault, AThreadsFirstCallIsAFreeInItsLastDestructor) { Run("first_call_is_a_late_free"); }
TEST_P(Fault, DetachedThreadsNeverAllocate) { Run("detached_threads_never_allocate"); }
TEST_P(Fault, AWaitForALowerPriorityBlocks) { Run("wait_for_lower_priority"); }
TEST_P(Fault, AFiberResumesOnAnotherThread) {
  ExpectSuccess(std::string(kFaults) + "fiber_on_" + GetParam());
}

TEST_P(Fault, AConsumerOnlyFrees) { Run("consumer_only_frees"); }
TEST_P(Fault, AllIsFreedInRandomOrderAndTrimmed) { Run("free_at_random_and_trim"); }
TEST_P(Fault, TheProgramMovesToAnotherClass) { Run("change_of_class"); }
TEST_P(Fault, ThreadsBurstThenSleep) { Run("burst_then_sleep"); }
TEST_P(Fault, LightThreadsWithHugePagesAlwaysOn) { Run("light_threads", "FAKE_HUGE_ALWAYS=1"); }
TEST_P(Fault, AlternateSpansAreTrimmed) { Run("trim_alternate_spans"); }
TEST_P(Fault, AddressSpaceRunsOut) { Run("run_out_of_64_mib", "ulimit -v 65536 &&"); }
TEST_P(Fault, MemoryRunsOut) { Run("run_out_of_64_mib", "ulimit -d 65536 &&"); }
TEST_P(Fault, PagesOf16KiB) { Run("trim_beside_live_blocks", "FAKE_PAGE_SIZE=16384"); }
TEST_P(Fault, PagesOf64KiB) { Run("trim_beside_live_blocks", "FAKE_PAGE_SIZE=65536"); }
TEST_P(Fault, OneBlockGrowsInSmallSteps) { Run("grow_one_block"); }
TEST_P(Fault, AHugeZeroedBlockIsBarelyUsed) { Run("barely_use_zeroed_block"); }
TEST_P(Fault, AHugeZeroedBlockIsBarelyUsedWithHugePagesAlwaysOn) {
  Run("barely_use_zeroed_block", "FAKE_HUGE_ALWAYS=1");
}

class Plugin : public testing::TestWithParam<const char *> {
 protected:
  static std::string Host(const char *times) {
    return std::string(kFaults) + "plugin_host " + kFaults + GetParam() + "_plugin.so " + times;
  }
};

INSTANTIATE_TEST_SUITE_P(, Plugin, testing::Values("static", "shared"),
                         [](const auto &info) { return info.param; });

TEST_P(Plugin, IsLoadedAndUnloaded2000Times) { ExpectSuccess(Host("2000")); }

// These leave about 150 spare bytes, of the usual 1,664.
TEST_P(Plugin, LoadsWithLittleStaticTls) {
  ExpectSuccess("GLIBC_TUNABLES=glibc.rtld.nns=1:glibc.rtld.optional_static_tls=0 " + Host("1"));
}

}  // namespace
}  // namespace tier_test
