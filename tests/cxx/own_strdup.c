/* Stands for an allocator that replaces strdup and strndup too, as newer mimallocs do. With PROGRAM
 * defined, it is a program that frees what they give. */
#include <stdlib.h>
#include <string.h>

#ifdef PROGRAM
int main(void) {
  char *whole = strdup("text"), *part = strndup("text", 2);
  int wrong = strcmp(whole, "text") != 0 || strcmp(part, "te") != 0;
  free(whole);
  free(part);
  return wrong;
}
#else
static char foreign[] = "foreign";
char *strdup(const char *text) { return (void)text, foreign; }
char *strndup(const char *text, size_t most) { return (void)text, (void)most, foreign; }
#endif
