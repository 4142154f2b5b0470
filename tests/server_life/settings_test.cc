// Settings by function.
#include <gtest/gtest.h>
#include <unistd.h>

#include <cerrno>
#include <csignal>
#include <filesystem>
#include <fstream>

extern "C" {
#include "lib/base/cgroup.h"
void tier_settings_follow_cgroup_in(const char *root);
}
#include "tests/support/heaps.h"
#include "tests/support/program.h"

namespace tier_test {
namespace {

int64_t Parsed(const char *name, const char *value) {
  ScopedSetting setting(name, value);
  return tier_setting(name);
}

TEST(Settings, SizesReadAsPeopleTypeThem) {
  for (const char *text : {"64M", "64 MiB", "64mb", "64m", " 64 MB ", "65536k", "67108864"}) {
    EXPECT_EQ(Parsed("cache_cap", text), 64 << 20) << text;
  }
  EXPECT_EQ(Parsed("total_cache_cap", "1.5G"), 3 << 29);
  EXPECT_EQ(Parsed("total_cache_cap", "8 GiB"), int64_t{8} << 30);
  EXPECT_EQ(Parsed("total_cache_cap", "0"), 0);
}

TEST(Settings, TimesAndSwitches) {
  EXPECT_EQ(Parsed("decay", "250ms"), 250);
  EXPECT_EQ(Parsed("decay", "10 s"), 10000);
  EXPECT_EQ(Parsed("decay", "0.5s"), 500);
  EXPECT_EQ(Parsed("decay", "2min"), 120000);
  EXPECT_EQ(Parsed("decay", "off"), INT64_MAX);
  for (const char *text : {"on", "1", "true", "YES"}) EXPECT_EQ(Parsed("leak_report", text), 1);
  for (const char *text : {"off", "0", "False", "no"}) EXPECT_EQ(Parsed("huge_pages", text), 0);
}

void ExpectRefused(const char *name, const char *value) {
  SCOPED_TRACE(std::string(name) + "=" + value);
  int64_t before = tier_setting(name);
  testing::internal::CaptureStderr();
  errno = 0;
  bool accepted = tier_configure(name, value);
  int error = errno;
  std::string message = testing::internal::GetCapturedStderr();
  EXPECT_TRUE(!accepted && error == EINVAL);
  EXPECT_EQ(tier_setting(name), before);
  EXPECT_EQ(Lines(message).size(), 1U) << message;
  EXPECT_TRUE(message.rfind("tieralloc: ", 0) == 0 && Has(message, name)) << message;
}

TEST(Settings, ABadValueChangesNothingAndGetsOneLine) {
  for (const char *text : {"", " ", "M", "-1", "64Q", "64 M B", "1.5", "1e6", "0x10", "on", "4s",
                           "99999999999999999999", "9999999999T", "1\n2"}) {
    ExpectRefused("cache_cap", text);
  }
  ExpectRefused("cache_cap", std::string(5000, '7').c_str());
  for (const char *text : {"soon", "-1s", "5MiB", "on"}) ExpectRefused("decay", text);
  for (const char *text : {"2", "maybe", "onn"}) ExpectRefused("huge_pages", text);
}

TEST(Settings, AnUnknownNameIsRefused) {
  for (const char *name : {"cache", "cache_cap_", ""}) {
    ExpectRefused(name, "1");
    errno = 0;
    EXPECT_TRUE(tier_setting(name) == -1 && errno == EINVAL);
  }
}

TEST(Settings, TheMessageForAnUnknownNameListsTheValidOnes) {
  testing::internal::CaptureStderr();
  EXPECT_FALSE(tier_configure("decai", "1s"));
  EXPECT_EQ(testing::internal::GetCapturedStderr(),
            "tieralloc: ignoring the unknown setting decai; the settings are decay, cache_cap, "
            "total_cache_cap, huge_pages, background_thread, stats_at_exit, checked, leak_report, "
            "sanitizer_hooks, hardened, limit, soft_limit, profile_rate, profile_path, "
            "profile_signal, stats_path, report_every, profile_growth\n");
}

TEST(Settings, LimitsAndRatesAreSizesOrOff) {
  for (const char *name : {"limit", "soft_limit", "profile_rate"}) {
    EXPECT_EQ(tier_setting(name), INT64_MAX) << name;
    EXPECT_EQ(Parsed(name, "1.5T"), int64_t{3} << 39) << name;
    EXPECT_EQ(Parsed(name, "OFF"), INT64_MAX) << name;
    ExpectRefused(name, "on");
  }
  EXPECT_EQ(Parsed("limit", "0"), INT64_MAX);
  EXPECT_EQ(Parsed("profile_rate", "0"), INT64_MAX);
  EXPECT_EQ(Parsed("soft_limit", "0"), 0);
  ExpectRefused("limit", "auto");
  int64_t allowed = tier_cgroup_memory_limit("");
  EXPECT_EQ(Parsed("soft_limit", "auto"), allowed == INT64_MAX ? allowed : allowed * 4 / 5);
}

TEST(Settings, SignalsGoByNameOrNumber) {
  for (const char *text : {"USR2", "SIGUSR2", " sigusr2 ", "12"}) {
    EXPECT_EQ(Parsed("profile_signal", text), SIGUSR2) << text;
  }
  EXPECT_EQ(Parsed("profile_signal", "40"), 40);
  EXPECT_EQ(Parsed("profile_signal", "off"), 0);
  for (const char *text : {"KILL", "9", "SEGV", "11", "32", "65", "SIG", "USR3", ""}) {
    ExpectRefused("profile_signal", text);
  }
}

TEST(Settings, RealTimeSignalsGoByName) {
  EXPECT_EQ(Parsed("profile_signal", "RTMIN"), SIGRTMIN);
  EXPECT_EQ(Parsed("profile_signal", "RTMIN+3"), SIGRTMIN + 3);
  EXPECT_EQ(Parsed("profile_signal", "sigrtmax-2"), SIGRTMAX - 2);
  for (const char *text : {"RTMIN-1", "RTMAX+1", "RTMIN+31", "RTMAX-52", "RTMIN+", "RTMIN3"}) {
    ExpectRefused("profile_signal", text);
  }
}

TEST(Settings, ValuesReadAsKubernetesAndEnvFilesWriteThem) {
  for (const char *text : {"2Gi", "2048Mi", "2097152Ki", "\"2Gi\"", "'2G'\r", " \" 2G \"\r\n"}) {
    EXPECT_EQ(Parsed("limit", text), int64_t{2} << 30) << text;
  }
  EXPECT_EQ(Parsed("leak_report", "\"on\"\r"), 1);
  EXPECT_EQ(Parsed("decay", "'10s'"), 10000);
  EXPECT_EQ(Parsed("profile_signal", "\"SIGUSR2\"\r"), SIGUSR2);
  for (const char *text : {"\"2G", "2G'", "\"2G'", "\"", "\"\"", "2i"})
    ExpectRefused("limit", text);
}

TEST(Settings, BothLimitsTakeAShareOfTheCgroups) {
  int64_t allowed = tier_cgroup_memory_limit("");
  for (const char *name : {"limit", "soft_limit"}) {
    EXPECT_EQ(Parsed(name, "80%"), allowed == INT64_MAX ? allowed : allowed * 4 / 5);
    EXPECT_EQ(Parsed(name, "62.5 %"), allowed == INT64_MAX ? allowed : allowed * 5 / 8);
    EXPECT_EQ(Parsed(name, "0%"), Parsed(name, "0"));
    for (const char *text : {"100.1%", "%", "-5%", "80M%"}) ExpectRefused(name, text);
  }
  ExpectRefused("cache_cap", "80%");
}

TEST(Settings, TheWordsThatTurnASwitchOffTurnAPathOff) {
  for (const char *text : {"off", "False", "NO", "0", "\"false\"\r", "", "\r", "\"\""}) {
    ASSERT_TRUE(tier_configure("profile_path", text));
    EXPECT_EQ(tier_setting("profile_path"), 0) << text;
  }
  for (const char *name : {"limit", "soft_limit", "profile_rate", "decay"}) {
    EXPECT_EQ(Parsed(name, "false"), INT64_MAX) << name;
  }
  EXPECT_EQ(Parsed("profile_signal", "no"), 0);
}

TEST(Settings, APathMustFit) { ExpectRefused("profile_path", std::string(1024, 'x').c_str()); }

// A made-up /proc and /sys in a temporary directory.
class Cgroup : public testing::Test {
 protected:
  void TearDown() override { std::filesystem::remove_all(root_); }

  void Write(const std::string &name, const std::string &text) {
    std::filesystem::create_directories(std::filesystem::path(root_ + name).parent_path());
    std::ofstream(root_ + name) << text;
  }

  int64_t Limit(const std::string &groups, const std::string &mounts) {
    Write("/proc/self/cgroup", groups);
    Write("/proc/self/mountinfo", "20 1 0:1 / / rw - overlay overlay rw,lowerdir=" +
                                      std::string(9000, 'x') + "\n" + mounts);
    return tier_cgroup_memory_limit(root_.c_str());
  }

  const std::string root_ = testing::TempDir() + "cgroup" + std::to_string(getpid());
  const std::string unified_ = "30 20 0:26 / /cg rw shared:4 master:1 - cgroup2 cgroup2 rw\n";
};

TEST_F(Cgroup, WithoutFilesOrLimitsThereIsNone) {
  EXPECT_EQ(tier_cgroup_memory_limit(root_.c_str()), INT64_MAX);
  EXPECT_EQ(Limit("0::/a\n", ""), INT64_MAX);
  for (const char *text : {"max\n", "", "\n", "-1\n", "12x\n", "99999999999999999999999\n"}) {
    Write("/cg/a/memory.max", text);
    EXPECT_EQ(Limit("0::/a\n", unified_), INT64_MAX) << text;
  }
  EXPECT_EQ(Limit("\n:\n0\n0:\nx\n", "\n-\n1 2 3 \\0\n- cgroup2\n"), INT64_MAX);
}

TEST_F(Cgroup, Version2TakesTheTightestOfTheGroupsAbove) {
  Write("/memory.max", "1\n");
  Write("/cg/a/other/memory.max", "2\n");
  Write("/cg/a/b:c/d/memory.max", "9000\n");
  EXPECT_EQ(Limit("0::/a/b:c/d\n", unified_), 9000);
  Write("/cg/a/b:c/memory.max", "max\n");
  Write("/cg/a/memory.max", "8000\n");
  EXPECT_EQ(Limit("0::/a/b:c/d\n", unified_), 8000);
  Write("/cg/a/b:c/memory.high", "7000");
  EXPECT_EQ(Limit("0::/a/b:c/d", unified_), 7000);
}

TEST_F(Cgroup, ASoftLimitThatIsAShareFollowsIt) {
  ScopedSetting setting("soft_limit", "50%");
  for (int64_t limit : {int64_t{8} << 40, int64_t{2} << 40}) {
    Write("/cg/memory.max", std::to_string(limit));
    ASSERT_EQ(Limit("0::/\n", unified_), limit);
    for (int tries = 0; tries < 3000 && tier_setting("soft_limit") != limit / 2; tries++) {
      usleep(10000);
      tier_settings_follow_cgroup_in(root_.c_str());
    }
    EXPECT_EQ(tier_setting("soft_limit"), limit / 2);
  }
}

TEST_F(Cgroup, IsFoundAfterTheMainThreadHasEnded) {
  Write("/cg/memory.max", "9000\n");
  Write("/proc/thread-self/cgroup", "0::/\n");
  Write("/proc/thread-self/mountinfo", unified_);
  EXPECT_EQ(Limit("0::/\n", ""), 9000);
}

TEST_F(Cgroup, AGroupWithoutALimitIsSearchedOnce) {
  Write("/cg/other/memory.max", "9000\n");
  Write("/proc/thread-self/cgroup", "0::/other\n");
  Write("/proc/thread-self/mountinfo", unified_);
  EXPECT_EQ(Limit("0::/\n", unified_), INT64_MAX);
}

TEST_F(Cgroup, ANamespaceShowsItsGroupAtTheTop) {
  Write("/cg/memory.max", "8589934592\n");
  EXPECT_EQ(Limit("0::/\n", unified_), int64_t{8} << 30);
  EXPECT_EQ(Limit("0::/../outside\n", unified_), INT64_MAX);
}

TEST_F(Cgroup, Version1UsesTheMemoryHierarchyBelowItsMountedGroup) {
  std::string mounts = unified_ +
                       "31 20 0:27 /docker/x /cpu rw - cgroup cgroup rw,cpu\n"
                       "32 20 0:28 /docker/x /my\\040memory rw - cgroup cgroup rw,blkio,memory\n";
  std::string groups = "5:cpu:/docker/x/c\n4:blkio,memory:/docker/x/y\n0::/\n";
  Write("/cpu/y/memory.limit_in_bytes", "1\n");
  Write("/my memory/c/memory.limit_in_bytes", "2\n");
  Write("/my memory/y/memory.limit_in_bytes", "9223372036854771712\n");
  EXPECT_EQ(Limit(groups, mounts), INT64_MAX);
  Write("/my memory/memory.limit_in_bytes", "6000\n");
  EXPECT_EQ(Limit(groups, mounts), 6000);
  EXPECT_EQ(Limit("4:memory:/docker/xy\n", mounts), INT64_MAX);
  Write("/my memory/y/memory.stat", "cache 3\nhierarchical_memory_limit 5000\nrss 4\n");
  EXPECT_EQ(Limit(groups, mounts), 5000);
}

}  // namespace
}  // namespace tier_test
