// Settings by TIERALLOC_* variables, and what else settings_probe can tell.
#include <gtest/gtest.h>
#include <unistd.h>

#include "tests/support/program.h"

namespace tier_test {
namespace {

constexpr char kSettingsProbe[] = "tests/server_life/settings_probe";

Outcome Probe(const std::string &variables, const std::string &names) {
  Outcome outcome = Shell("env -i " + variables + " " + kSettingsProbe + " " + names);
  EXPECT_EQ(outcome.status, 0) << outcome.err;
  return outcome;
}

constexpr char kNames[] =
    "decay cache_cap total_cache_cap huge_pages background_thread stats_at_exit checked "
    "leak_report sanitizer_hooks threads";

TEST(Environment, TheDefaultsAreThoseInTheHeader) {
  Outcome outcome = Probe("", kNames);
  EXPECT_EQ(outcome.out, "4000 16777216 67108864 1 0 0 0 0 1 1");
  EXPECT_EQ(outcome.err, "");
}

TEST(Environment, VariablesAreRead) {
  Outcome outcome = Probe(
      "TIERALLOC_DECAY=2s TIERALLOC_CACHE_CAP='1 MiB' TIERALLOC_TOTAL_CACHE_CAP=48mb "
      "TIERALLOC_HUGE_PAGES=off TIERALLOC_BACKGROUND_THREAD=1 TIERALLOC_CHECKED=on "
      "TIERALLOC_SANITIZER_HOOKS=off",
      kNames);
  EXPECT_EQ(outcome.out, "2000 1048576 50331648 0 1 0 1 0 0 1");  // no heap needs the thread yet
  EXPECT_EQ(outcome.err, "");
}

TEST(Environment, EachMistakeGetsOneLineAndTheDefault) {
  Outcome outcome =
      Probe("TIERALLOC_CACHE_CAP=lots TIERALLOC_DECAI=1s TIERALLOC_DECAY=1s", "cache_cap decay");
  EXPECT_EQ(outcome.out, "16777216 1000");
  std::vector<std::string> lines = Lines(outcome.err);
  ASSERT_EQ(lines.size(), 2U) << outcome.err;
  EXPECT_TRUE(Has(lines[0], "tieralloc:") && Has(lines[0], "TIERALLOC_CACHE_CAP")) << lines[0];
  EXPECT_TRUE(Has(lines[1], "tieralloc:") && Has(lines[1], "TIERALLOC_DECAI")) << lines[1];
}

TEST(Environment, StatisticsAtExitGoToStderr) {
  Outcome outcome = Probe("TIERALLOC_STATS_AT_EXIT=on", "");
  EXPECT_EQ(outcome.out, "");
  EXPECT_TRUE(Has(outcome.err, "default") && Has(outcome.err, "held")) << outcome.err;
}

TEST(StatisticsInAFreshProcess, NeverCallMalloc) { EXPECT_EQ(Probe("", "mallocs").out, "0"); }

TEST(Environment, HugePagesFollowTheSetting) {
  if (access("/sys/kernel/mm/transparent_hugepage", F_OK) != 0) GTEST_SKIP() << "no huge pages";
  EXPECT_EQ(Probe("", "huge").out, "1");
  EXPECT_EQ(Probe("TIERALLOC_HUGE_PAGES=off", "huge").out, "0");
}

// The copy belongs to the user "nobody", so running it drops privilege and gains none.
TEST(Environment, ASetuidProgramIgnoresIt) {
  std::string copy = testing::TempDir() + "setuid_probe";
  if (Shell(std::string("install -o 65534 -m 4700 ") + kSettingsProbe + " " + copy).status != 0) {
    GTEST_SKIP() << "only root can make a program setuid to another user";
  }
  Outcome outcome = Shell("TIERALLOC_DECAY=1s TIERALLOC_STATS_AT_EXIT=on TIERALLOC_TYPO=1 " + copy +
                          " secure decay");
  unlink(copy.c_str());
  if (outcome.out.rfind("0 ", 0) == 0) GTEST_SKIP() << "setuid has no effect here";
  EXPECT_EQ(outcome.out, "1 4000");
  EXPECT_EQ(outcome.err, "");
}

}  // namespace
}  // namespace tier_test
