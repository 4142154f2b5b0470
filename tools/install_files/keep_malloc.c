/* A linker drops a library that the program does not name, and build systems reorder the flags that
 * would stop it. So tieralloc-malloc.pc asks for this function, which names malloc. */
#include <stdlib.h>

__attribute__((visibility("hidden"))) void *tier_keep_malloc(size_t n) { return malloc(n); }
