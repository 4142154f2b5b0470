#include "tests/layers/layer_test.h"

#include <gtest/gtest.h>

namespace {

class CTest : public testing::Test {
 public:
  explicit CTest(void (*body)()) : body_(body) {}
  void TestBody() override { body_(); }

 private:
  void (*body_)();
};

}  // namespace

void layer_test_register(const char *suite, const char *name, const char *file, int line,
                         void (*body)()) {
  // NOLINTNEXTLINE(clang-analyzer-cplusplus.NewDeleteLeaks): GoogleTest owns the factory
  testing::RegisterTest(suite, name, nullptr, nullptr, file, line,
                        [body]() -> testing::Test * { return new CTest(body); });
}

void layer_test_fail(const char *file, int line, const char *condition) {
  ADD_FAILURE_AT(file, line) << condition;
}

void layer_test_skip(const char *why) { GTEST_SKIP() << why; }

void layer_test_expect_death(void (*body)(), const char *message) { EXPECT_DEATH(body(), message); }
