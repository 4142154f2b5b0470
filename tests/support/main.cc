// The entry point of every suite_test.
#include <gtest/gtest.h>

int main(int argc, char **argv) {
  GTEST_FLAG_SET(death_test_style, "threadsafe");  // each death test gets a fresh process
  testing::InitGoogleTest(&argc, argv);
  return RUN_ALL_TESTS();
}
