/* A program that allocates only inside libc, so a linker sees no need for a malloc library. */
#include <stdio.h>

int main(void) {
  FILE *file = fopen("/dev/null", "r");
  return !file || fclose(file) != 0;
}
