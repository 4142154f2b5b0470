/* Ways to misuse the open subject. Each is run in a process of its own, which it should end. */
#ifndef TESTS_HARDENED_MISUSE_H
#define TESTS_HARDENED_MISUSE_H

#include <stddef.h>

enum {
  THREADS = 1, /* it uses a second thread */
  SIZED = 2,   /* it needs a free that is told the size */
  LISTED = 4,  /* it needs a block that has a link while it is free: a small or medium one */
  SMALL = 8
};

typedef struct misuse {
  const char *name;
  void (*commit)(void);
  const char *fault; /* what the message must say */
  unsigned needs;
} misuse;

/* The last has no name. */
extern const misuse misuses[];

/* The size of the blocks to use. */
extern size_t size;

/* Says which address the message must name. Until it is called, any stop is a false alarm. */
void *blame(void *p);

#endif
