/* Correct programs that are hard to profile. The argument names one. */
#include <pthread.h>
#include <signal.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

enum { STACK_SIZE = 1 << 18, GUARD_SIZE = 1 << 16 };

static void *volatile kept;

/* Built with LIBRARY, the file is a library that has only this. */
#ifdef IMPORTED
void remember(void);
#else
__attribute__((noinline)) void remember(void) { kept = malloc(1000); }
#endif

#ifndef LIBRARY
static void body(void) {
  remember();
  exit(0);
}

/* Starts `body` over the given return address, or with no room for one if `depth` is 0. */
static void start_coroutine(uintptr_t return_address, size_t depth) {
  char *stack = mmap(NULL, STACK_SIZE + GUARD_SIZE, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  if (mprotect(stack, STACK_SIZE, PROT_READ | PROT_WRITE) != 0) abort();
  uintptr_t *top = (uintptr_t *)(stack + STACK_SIZE) - depth;
  for (size_t i = 0; i < depth; i++) top[i] = return_address;
#ifdef __x86_64__
  __asm__ volatile("mov %0, %%rsp; mov $8, %%ebp; jmp *%1" : : "a"(top), "c"(body) : "memory");
#endif
  body();
}

/* Its table finds the caller through the frame pointer. */
__attribute__((noinline)) static uintptr_t return_address(void) {
  return (uintptr_t)__builtin_return_address(0);
}
__attribute__((noinline)) static uintptr_t inside_a_framed_function(size_t size) {
  kept = __builtin_alloca(size);
  volatile uintptr_t address = return_address();
  kept = NULL;
  return address;
}

static void *outlive(void *main_thread) {
  pthread_join(*(pthread_t *)main_thread, NULL);
  for (int c = 0; c != EOF;) { /* until the kernel has taken the main thread's view of memory */
    FILE *maps = fopen("/proc/self/maps", "r");
    c = maps ? fgetc(maps) : EOF;
    if (maps) fclose(maps);
  }
  body();
  return NULL;
}

static void on_signal(int number) {
  (void)number;
  body();
}

int main(int argc, char **argv) {
  const char *name = argv[argc - 1];
  if (!strcmp(name, "wild")) start_coroutine(0x5a5a5a5a5a5a5a5a, 1);
  if (!strcmp(name, "unreadable")) {
    void *code = mmap(NULL, GUARD_SIZE, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    start_coroutine((uintptr_t)code + 64, 1);
  }
  if (!strcmp(name, "stale")) start_coroutine(inside_a_framed_function((size_t)argc), 1);
  if (!strcmp(name, "guarded")) start_coroutine((uintptr_t)remember + 1, 3);
  if (!strcmp(name, "signal")) {
    sigaction(SIGUSR1, &(struct sigaction){.sa_handler = on_signal}, NULL);
    raise(SIGUSR1);
  }
  if (!strcmp(name, "orphan")) {
    static pthread_t self, other;
    self = pthread_self();
    pthread_create(&other, NULL, outlive, &self);
    pthread_exit(NULL);
  }
  if (!strcmp(name, "deploy") && rename("next", argv[1]) != 0) return 1;
  body();
}
#endif
