/* A pass moves free memory down the layers and out of the heap: idle caches, then the depots, then
 * the pages inside spans, then free runs. It is cut into steps, and keeps its place between them,
 * so that no call does much of it. Decay and trim differ only in what they spare.
 *
 * The caller holds the pass's lock and level one's. */
#ifndef TIERALLOC_LIB_HEAP_PASS_H
#define TIERALLOC_LIB_HEAP_PASS_H

#include "lib/heap/core.h"

typedef enum tier_stage {
  TIER_STAGE_NONE,
  TIER_STAGE_CACHES,
  TIER_STAGE_DEPOTS,
  TIER_STAGE_SPANS,
  TIER_STAGE_MAGAZINES,
  TIER_STAGE_PAGES,
  TIER_STAGE_REST, /* solo blocks, or a classic pool */
  TIER_STAGE_END
} tier_stage;

/* Drops any pass that is under way. With `everything` it spares nothing; otherwise it spares what
 * was used since the last one. */
void tier_pass_begin(tier_core *core, bool everything);

/* Does TIER_WORK_STEP of work at most, and none of stage `stop` or later. True once it is there. */
bool tier_pass_step(tier_core *core, tier_stage stop);

/* Leaves out the stages that remain. */
void tier_pass_end(tier_core *core);

#endif
