/* Linked with the sized API and with malloc: it fails unless they share one heap. */
#include <stdlib.h>
#include <tieralloc/tieralloc.h>

enum { LIMIT = 64 << 20 };

int main(void) {
  if (!tier_configure("limit", "64M")) return 2;
  void *volatile too_big = malloc(2 * LIMIT);
  int status = too_big != NULL;
  free(too_big);
  return status;
}
