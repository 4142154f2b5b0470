// Statistics as text, as JSON and in Prometheus's text format.
#include <gtest/gtest.h>
#include <regex.h>

#include <cerrno>
#include <set>

#include "tests/support/heaps.h"
#include "tests/support/program.h"

namespace tier_test {
namespace {

constexpr tier_format kFormats[] = {TIER_FORMAT_TEXT, TIER_FORMAT_JSON, TIER_FORMAT_PROMETHEUS};
constexpr char kAwkwardName[] = "a\"b\\c\nd\te\001 %s \xc3\xa9";

// Each figure differs from all the others.
tier_stats Sample(const char *name) {
  tier_stats stats{"",  101, 102, 103, 104, 105, 106, 107, 108, 109,
                   110, 111, 112, 113, 1,   {},  114, 115, 116, 117};
  stats.classes[0] = {48, 201, 202, 203, 204, 205, 206, 207, 208};
  snprintf(stats.name, sizeof stats.name, "%s", name);
  return stats;
}

std::string Format(const std::vector<tier_stats> &stats, tier_format format) {
  std::string text(tier_stats_format(stats.data(), stats.size(), format, nullptr, 0), '?');
  EXPECT_EQ(tier_stats_format(stats.data(), stats.size(), format, text.data(), text.size() + 1),
            text.size());
  return text;
}

// `json` must have no single quote.
std::string Query(const std::string &json, const std::string &filter) {
  Outcome jq = Shell("printf %s '" + json + "' | jq -cj '" + filter + "'");
  EXPECT_EQ(jq.status, 0) << jq.err << json;
  return jq.out;
}

bool Matches(const std::string &text, const char *pattern) {
  regex_t compiled;
  EXPECT_EQ(regcomp(&compiled, pattern, REG_EXTENDED | REG_NOSUB), 0);
  bool matches = regexec(&compiled, text.c_str(), 0, nullptr, 0) == 0;
  regfree(&compiled);
  return matches;
}

TEST(StatsFormat, EveryFormatHasEveryFigure) {
  for (tier_format format : kFormats) {
    std::string text = Format({Sample("cache")}, format);
    EXPECT_TRUE(Has(text, "cache") && Has(text, "48")) << text;
    for (int figure = 101; figure <= 208; figure = figure == 113 ? 201 : figure + 1) {
      EXPECT_TRUE(Has(text, std::to_string(figure))) << figure << " is not in\n" << text;
    }
  }
}

TEST(StatsFormat, JsonNamesItsFiguresAsTheStructDoes) {
  std::string json = Format({Sample("first"), Sample("second")}, TIER_FORMAT_JSON);
  EXPECT_EQ(Query(json, "[.heaps[].name]"), R"(["first","second"])");
  EXPECT_EQ(Query(json,
                  ".heaps[1] | [.in_use, .cached, .depot, .pool, .held, .peak_held, .unbacked, "
                  ".metadata, .given_back, .refills, .depot_retries, .lock_waits, .threads, "
                  ".idle, .idle_allowance]"),
            "[101,102,103,104,105,106,107,108,109,110,111,112,113,116,117]");
  EXPECT_EQ(Query(json,
                  ".heaps[1].classes[] | [.block_size, .in_use, .cached, .depot, .pool, .held, "
                  ".refills, .depot_retries, .lock_waits]"),
            "[48,201,202,203,204,205,206,207,208]");
  EXPECT_EQ(Query(Format({}, TIER_FORMAT_JSON), ".heaps"), "[]");
}

TEST(StatsFormat, JsonEscapesTheName) {
  EXPECT_EQ(Query(Format({Sample(kAwkwardName)}, TIER_FORMAT_JSON), ".heaps[0].name"),
            kAwkwardName);
}

TEST(StatsFormat, PrometheusIsWellFormedAndEscapesTheName) {
  Heap heap(kTuned);
  Burst(heap, 8 * KiB);
  std::string text = Format({Sample(kAwkwardName), Stats(heap)}, TIER_FORMAT_PROMETHEUS);
  EXPECT_TRUE(Has(text, R"(="a\"b\\c\nd)")) << text;
  EXPECT_EQ(text.back(), '\n');

  std::set<std::string> seen;  // each family, and each series, comes once
  std::string family;
  for (const std::string &line : Lines(text)) {
    if (line.rfind("# HELP ", 0) == 0) continue;
    if (line.rfind("# TYPE ", 0) == 0) {
      ASSERT_TRUE(Matches(line, "^# TYPE tieralloc_[a-z_]+( gauge|_total counter)$")) << line;
      family = line.substr(7, line.rfind(' ') - 7);
      ASSERT_TRUE(seen.insert(family).second) << line;
    } else {
      ASSERT_TRUE(Matches(line, R"(^[a-z_]+\{([a-z_]+="([^"\]|\\["n\])*",?)+\} [0-9]+$)")) << line;
      ASSERT_EQ(line.substr(0, line.find('{')), family);
      ASSERT_TRUE(seen.insert(line.substr(0, line.rfind(' '))).second) << line;
    }
  }
}

// The last four names differ, but each is written as "x" and the replacement character.
TEST(StatsFormat, PrometheusNumbersHeapsOfOneName) {
  std::string text =
      Format({Sample("a"), Sample("ab"), Sample("a"), Sample("a"), Sample("x\n"), Sample("x\001"),
              Sample("x\002"), Sample("x\xc3"), Sample("x\xef\xbf\xbd")},
             TIER_FORMAT_PROMETHEUS);
  for (const char *labels :
       {R"(heap="a")", R"(heap="ab")", R"(heap="a",ordinal="2")", R"(heap="a",ordinal="3")",
        R"(heap="x\n")", "heap=\"x\xef\xbf\xbd\"", "heap=\"x\xef\xbf\xbd\",ordinal=\"4\""}) {
    EXPECT_TRUE(Has(text, std::string("tieralloc_held_bytes{") + labels + "} 105")) << labels;
    EXPECT_TRUE(Has(text, std::string("{") + labels + R"(,block_size="48"} 205)")) << labels;
  }
  std::vector<std::string> lines = Lines(text);
  EXPECT_EQ(std::set<std::string>(lines.begin(), lines.end()).size(), lines.size());
}

TEST(StatsFormat, ANameCannotAddALineToTheText) {
  EXPECT_EQ(Lines(Format({Sample(kAwkwardName)}, TIER_FORMAT_TEXT)).size(),
            Lines(Format({Sample("plain")}, TIER_FORMAT_TEXT)).size());
}

// JSON and Prometheus's format must be UTF-8, and a long name is cut at a byte.
TEST(StatsFormat, ANameThatIsNotUtf8StillGivesUtf8) {
  for (tier_format format : {TIER_FORMAT_JSON, TIER_FORMAT_PROMETHEUS}) {
    std::string text = Format({Sample("cut \xc3"), Sample("stray \xff\x80.")}, format);
    EXPECT_EQ(Shell("printf %s '" + text + "' | iconv -f UTF-8 -t UTF-16").status, 0) << format;
  }
}

TEST(StatsFormat, ASmallBufferGetsATerminatedPrefix) {
  tier_stats stats = Sample("name");
  for (tier_format format : kFormats) {
    std::string whole = Format({stats}, format);
    for (size_t size : {size_t{1}, size_t{2}, size_t{50}, whole.size()}) {
      std::string buffer(size + 1, '#');
      EXPECT_EQ(tier_stats_format(&stats, 1, format, buffer.data(), size), whole.size());
      EXPECT_EQ(buffer, whole.substr(0, size - 1) + '\0' + '#');
    }
  }
}

TEST(StatsFormat, AnUnknownFormatIsRefused) {
  tier_stats stats = Sample("name");
  char buffer[8];
  errno = 0;
  EXPECT_EQ(tier_stats_format(&stats, 1, static_cast<tier_format>(3), buffer, sizeof buffer), 0U);
  EXPECT_EQ(errno, EINVAL);
}

}  // namespace
}  // namespace tier_test
