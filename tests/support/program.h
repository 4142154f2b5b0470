// Runs another program to its end.
#ifndef TESTS_SUPPORT_PROGRAM_H
#define TESTS_SUPPORT_PROGRAM_H

#include <string>
#include <vector>

namespace tier_test {

// The status with which a test program says that this machine cannot run it.
constexpr int kSkipped = 77;

struct Outcome {
  int status;  // as the shell gives it: 128 plus the signal, if one ended the program
  std::string out;
  std::string err;
};

// `command` is for /bin/sh, and runs in the test's runfiles.
Outcome Shell(const std::string &command);

std::vector<std::string> Lines(const std::string &text);

inline bool Has(const std::string &text, const std::string &part) {
  return text.find(part) != std::string::npos;
}

}  // namespace tier_test

#endif
