#include "tests/support/program.h"

#include <spawn.h>
#include <sys/wait.h>
#include <unistd.h>

#include "tests/support/require.h"

namespace tier_test {

static std::string ReadAndClose(FILE *file) {
  std::string text;
  char buffer[4096];
  rewind(file);
  while (size_t length = fread(buffer, 1, sizeof buffer, file)) text.append(buffer, length);
  fclose(file);
  return text;
}

Outcome Shell(const std::string &command) {
  FILE *out = tmpfile(), *err = tmpfile();
  REQUIRE(out && err);
  posix_spawn_file_actions_t actions;
  posix_spawn_file_actions_init(&actions);
  posix_spawn_file_actions_adddup2(&actions, fileno(out), STDOUT_FILENO);
  posix_spawn_file_actions_adddup2(&actions, fileno(err), STDERR_FILENO);
  const char *argv[] = {"/bin/sh", "-c", command.c_str(), nullptr};
  pid_t child;
  REQUIRE(posix_spawn(&child, argv[0], &actions, nullptr, const_cast<char **>(argv), environ) == 0);
  posix_spawn_file_actions_destroy(&actions);
  int status;
  REQUIRE(waitpid(child, &status, 0) == child);
  return {WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status), ReadAndClose(out),
          ReadAndClose(err)};
}

std::vector<std::string> Lines(const std::string &text) {
  std::vector<std::string> lines;
  for (size_t start = 0; start < text.size();) {
    size_t end = text.find('\n', start);
    if (end == std::string::npos) end = text.size();
    lines.push_back(text.substr(start, end - start));
    start = end + 1;
  }
  return lines;
}

}  // namespace tier_test
