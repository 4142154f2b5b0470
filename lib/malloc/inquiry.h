/* glibc's calls for trimming, tuning and statistics. musl has none of them, and declares none. */
#ifndef TIERALLOC_LIB_MALLOC_INQUIRY_H
#define TIERALLOC_LIB_MALLOC_INQUIRY_H

#include <malloc.h>
#include <stdio.h>

#ifndef __GLIBC__
struct mallinfo {
  int arena, ordblks, smblks, hblks, hblkhd, usmblks, fsmblks, uordblks, fordblks, keepcost;
};

struct mallinfo2 {
  size_t arena, ordblks, smblks, hblks, hblkhd, usmblks, fsmblks, uordblks, fordblks, keepcost;
};

struct mallinfo mallinfo(void);
struct mallinfo2 mallinfo2(void);
int malloc_trim(size_t pad);
int mallopt(int parameter, int value);
void malloc_stats(void);
int malloc_info(int options, FILE *stream);
#endif

#endif
