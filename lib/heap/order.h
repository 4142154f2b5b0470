/* How good the order of a batch's blocks is, for the program that will get them next. */
#ifndef TIERALLOC_LIB_HEAP_ORDER_H
#define TIERALLOC_LIB_HEAP_ORDER_H

#include "lib/base/size_class.h"

typedef enum tier_order {
  TIER_SEQUENTIAL, /* neighbours in the list are neighbours in memory */
  TIER_DENSE,      /* they nearly fill a range of addresses */
  TIER_LOOSE,      /* they are near each other, with gaps */
  TIER_SCATTERED   /* most are far apart */
} tier_order;

/* Judges by the first few blocks. */
tier_order tier_order_of(tier_batch batch, size_t block_size);

#endif
