// Allocates where an unwinder is most likely to deadlock or crash, in several threads at once,
// while the main thread forks and asks for profiles. Run it with every allocation sampled.
#include <dlfcn.h>
#include <link.h>
#include <signal.h>
#include <sys/wait.h>
#include <ucontext.h>
#include <unistd.h>

#include <atomic>
#include <cstring>
#include <stdexcept>
#include <thread>
#include <vector>

#include "tests/support/require.h"

extern "C" void __register_frame(void *table);
extern "C" void __deregister_frame(void *table);

#define SITE extern "C" __attribute__((noipa))

static void allocate() {
  void *volatile p = malloc(100);
  free(p);
}

SITE void load_module() {
  void *module = dlopen("libresolv.so.2", RTLD_NOW);
  REQUIRE(module && dlclose(module) == 0);
}

SITE void throw_and_catch() {
  struct Allocating {
    ~Allocating() { allocate(); }
  };
  try {
    Allocating while_unwinding;
    throw std::runtime_error("a message that is too long to be kept in place");
  } catch (const std::runtime_error &) {
    allocate();
  }
}

// As a JIT compiler does. The next throw sorts the table, and allocates for that under libgcc's
// lock.
SITE void register_frames() {
  // A CIE of 16 bytes, an FDE of 24 for 16 bytes of code at 0x1000, and the end.
  static const uint32_t table[] = {12, 0, 0x78010001, 16, 20, 20, 0x1000, 0, 16, 0, 0};
  __register_frame(const_cast<uint32_t *>(table));
  allocate();
  throw_and_catch();
  __deregister_frame(const_cast<uint32_t *>(table));
}

SITE void under_loader_lock() {
  dl_iterate_phdr([](dl_phdr_info *, size_t, void *) { return allocate(), 0; }, nullptr);
  allocate();
}

SITE void on_fiber() {
  allocate();
  allocate();
}

static void run_fiber() {
  std::vector<char> stack(64 << 10);
  ucontext_t home, fiber;
  getcontext(&fiber);
  fiber.uc_stack = {stack.data(), 0, stack.size()};
  fiber.uc_link = &home;
  makecontext(&fiber, on_fiber, 0);
  REQUIRE(swapcontext(&home, &fiber) == 0);
}

int main() {
  alarm(60);
  std::atomic<bool> stop{false};
  std::vector<std::thread> threads;
  for (void (*work)() :
       {load_module, throw_and_catch, register_frames, under_loader_lock, run_fiber}) {
    threads.emplace_back([&stop, work] {
      do work();
      while (!stop);
    });
  }
  for (size_t i = 0; i < 40; i++) {
    if (i % 4 == 0)
      REQUIRE(pthread_kill(threads[i / 4 % threads.size()].native_handle(), SIGUSR2) == 0);
    pid_t child = fork();
    if (child == 0) {
      alarm(20);
      allocate();
      _exit(0);
    }
    int status = -1;
    REQUIRE(waitpid(child, &status, 0) == child && status == 0);
  }
  stop = true;
  for (std::thread &thread : threads) thread.join();
}
