/* Each scenario returns if the allocator behaved, and aborts if not. */
#ifndef TESTS_SERVER_LIFE_FAULTS_SCENARIOS_H
#define TESTS_SERVER_LIFE_FAULTS_SCENARIOS_H

#include <pthread.h>

#include "tests/server_life/faults/subject.h"
#include "tests/support/random.h"
#include "tests/support/require.h"
#include "tests/support/self.h"
#include "tests/support/stamp.h"

/* threads.c */
void fork_while_busy(void);
void allocate_in_destructors(void);
void first_call_is_a_late_free(void);
void detached_threads_never_allocate(void);
void wait_for_lower_priority(void);

/* footprint.c */
void consumer_only_frees(void);
void free_at_random_and_trim(void);
void change_of_class(void);
void burst_then_sleep(void);
void light_threads(void);
void trim_alternate_spans(void);
void grow_one_block(void);
void barely_use_zeroed_block(void);

/* scarcity.c */
void run_out_of_64_mib(void);
void trim_beside_live_blocks(void);

/* fake_kernel.c: how many of the allocator's mappings it has served. */
size_t fake_kernel_mappings(void);

/* ---- Helpers, in main.c ---- */

/* Ends the program with the status that means "this machine cannot run the scenario". */
_Noreturn void skip(const char *reason);

/* With a small stack. */
pthread_t start_thread(void *(*body)(void *), void *argument);
void *join_thread(pthread_t thread);

/* A stamped block, and its checked release. */
void *take_block(size_t n);
void drop_block(void *p, size_t n);

/* A resident array that the allocator under test knows nothing of. */
void **pointer_table(size_t count);

/* Takes `count` blocks, at most 1,024, and drops them. */
void churn(size_t n, size_t count);

#endif
