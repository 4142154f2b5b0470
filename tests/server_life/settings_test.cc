// Settings by function.
#include <gtest/gtest.h>

#include <cerrno>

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

}  // namespace
}  // namespace tier_test
