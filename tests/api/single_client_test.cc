// Proves from the built code that a single-client heap runs no lock, atomic or thread-local. The
// probe is single-stepped, and each instruction that it ran is looked up in its disassembly.
#include <gtest/gtest.h>
#include <sched.h>
#include <spawn.h>
#include <sys/ptrace.h>
#include <sys/user.h>
#include <sys/wait.h>

#include <fstream>
#include <map>
#include <set>

#include "tests/support/program.h"
#include "tests/support/require.h"

namespace tier_test {
namespace {

constexpr char kProbe[] = "tests/api/single_client_probe";

class SingleClient : public testing::TestWithParam<const char *> {};

INSTANTIATE_TEST_SUITE_P(, SingleClient,
                         testing::Values("process_wide", "declared", "classic", "run_time"),
                         [](const auto &info) { return info.param; });

int PthreadCalls(const std::string &heap) {
  Outcome probe = Shell(kProbe + (" " + heap));
  EXPECT_EQ(probe.status, 0) << probe.err;
  return std::stoi(probe.out);
}

TEST_P(SingleClient, MakesNoPthreadCall) { EXPECT_EQ(PthreadCalls(GetParam()), 0); }

TEST(ThreadSafeControl, MakesPthreadCalls) { EXPECT_GT(PthreadCalls("thread_safe"), 0); }

#ifdef __x86_64__  // the instructions below are x86's

struct Instruction {
  std::string function;
  std::string text;
};

// By address in the file.
std::map<uintptr_t, Instruction> Disassemble() {
  Outcome objdump = Shell(std::string("objdump -d --no-show-raw-insn ") + kProbe);
  REQUIRE(objdump.status == 0);
  std::map<uintptr_t, Instruction> code;
  std::string function;
  for (const std::string &line : Lines(objdump.out)) {
    char *rest;
    uintptr_t address = strtoull(line.c_str(), &rest, 16);
    if (strncmp(rest, " <", 2) == 0) function.assign(rest + 2, strcspn(rest + 2, ">"));
    if (strncmp(rest, ":\t", 2) == 0) code[address] = {function, rest + 2};
  }
  return code;
}

// The addresses, in the file, of the instructions that the probe runs between its two stops.
std::set<uintptr_t> Trace(const char *heap, uintptr_t lowest_code_address) {
  cpu_set_t one_core;  // each step is two context switches, which are cheaper on one core
  CPU_ZERO(&one_core);
  CPU_SET(sched_getcpu(), &one_core);
  sched_setaffinity(0, sizeof one_core, &one_core);

  const char *argv[] = {kProbe, heap, "traced", nullptr};
  pid_t probe;
  int status;
  REQUIRE(posix_spawn(&probe, kProbe, nullptr, nullptr, const_cast<char **>(argv), environ) == 0);
  REQUIRE(waitpid(probe, &status, 0) == probe && WIFSTOPPED(status));

  uintptr_t base;
  std::ifstream("/proc/" + std::to_string(probe) + "/maps") >> std::hex >> base;
  if (base <= lowest_code_address) base = 0;  // not position-independent

  std::set<uintptr_t> addresses;
  do {
    addresses.insert(ptrace(PTRACE_PEEKUSER, probe, offsetof(user, regs.rip), nullptr) - base);
    REQUIRE(ptrace(PTRACE_SINGLESTEP, probe, nullptr, nullptr) == 0);
    REQUIRE(waitpid(probe, &status, 0) == probe && WIFSTOPPED(status));
  } while (WSTOPSIG(status) == SIGTRAP);
  REQUIRE(WSTOPSIG(status) == SIGSTOP);
  kill(probe, SIGKILL);
  waitpid(probe, &status, 0);
  return addresses;
}

struct Findings {
  size_t instructions = 0;
  std::string atomics, thread_locals, calls;  // a line for each
};

// Inside the C library only the name of the function counts. These are the default sources, plain
// memory functions, system facts, errno, and the probe's own stop.
bool IsHarmlessCall(const std::string &name) {
  static const std::set<std::string> harmless = {
      "mmap", "munmap",         "mremap",   "madvise", "malloc",      "realloc",
      "free", "memcpy",         "memmove",  "memset",  "malloc_trim", "__errno_location",
      "kill", "posix_memalign", "getauxval"};
  return harmless.count(name);
}

Findings Inspect(const char *heap) {
  static const std::map<uintptr_t, Instruction> code = Disassemble();
  Findings found;
  for (uintptr_t address : Trace(heap, code.begin()->first)) {
    auto entry = code.find(address);
    if (entry == code.end()) continue;
    const auto &[function, text] = entry->second;
    std::string line = function;
    line.append(": ").append(text).append("\n");
    found.instructions++;
    // An exchange with memory is atomic without the prefix. %fs:0x28 is the stack protector's.
    if (text.rfind("lock", 0) == 0 || Has(text, "fence") ||
        (text.rfind("xchg", 0) == 0 && Has(text, "("))) {
      found.atomics += line;
    }
    if (Has(text, "%fs:") && !Has(text, "%fs:0x28")) found.thread_locals += line;
    size_t plt = function.find("@plt");
    if (plt != std::string::npos && !IsHarmlessCall(function.substr(0, plt))) found.calls += line;
  }
  return found;
}

TEST_P(SingleClient, RunsNoAtomicThreadLocalOrLock) {
  Findings found = Inspect(GetParam());
  EXPECT_GT(found.instructions, 500U);
  EXPECT_EQ(found.atomics, "");
  EXPECT_EQ(found.thread_locals, "");
  EXPECT_EQ(found.calls, "");
}

TEST(ThreadSafeControl, RunsAllThree) {
  Findings found = Inspect("thread_safe");
  EXPECT_NE(found.atomics, "");
  EXPECT_NE(found.thread_locals, "");
  EXPECT_TRUE(Has(found.calls, "pthread_mutex")) << found.calls;
}

#endif

}  // namespace
}  // namespace tier_test
