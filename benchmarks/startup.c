/* The smallest program that allocates: on malloc, or with USE_TIERALLOC on the sized API. Given an
 * argument, it then prints its memory use. */
#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>

#ifdef USE_TIERALLOC
#include <tieralloc/tieralloc.h>
#define ALLOCATE tier_alloc
#else
#define ALLOCATE malloc
#endif

static char *volatile block;

int main(int argc, char **argv) {
  (void)argv;
  block = ALLOCATE(64);
  if (!block) return EXIT_FAILURE;
  *block = 1;
  if (argc == 1) return EXIT_SUCCESS;
  char text[2048];
  ssize_t length = read(open("/proc/self/smaps_rollup", O_RDONLY), text, sizeof text);
  return length > 0 && write(STDOUT_FILENO, text, (size_t)length) == length ? EXIT_SUCCESS
                                                                            : EXIT_FAILURE;
}
