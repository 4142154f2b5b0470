/* Fork, which takes none of our locks:
 *   the handlers, and the generation   lib/base/generation.c
 *   the adoption of a lock             lib/base/lock.c
 * One lock guards a list of the spans that have free blocks. Another library holds a lock of its own
 * across fork, and allocates under it. Its handlers were registered first, so they run inside ours.
 * After each fork the model follows either the parent, or the child, where the other threads are
 * gone. Each statement outside an atomic block is one access to shared memory.
 *
 * Each of these, defined, takes something out and must make the check fail:
 *   HOLD_LOCK         our prepare handler holds the lock until the fork is done
 *   NO_EARLY_ADVANCE  only our child handler advances the generation
 *   NO_PID            a pending fork advances it in the parent too
 *   COUNT_FIRST       the fork is counted before the process id is noted
 *   NO_CATCH_UP       the prepare handler does not first bring the generation up to date
 *   ADVANCE_TWICE     the child handler takes a fork that the child has begun for its own
 *   NO_CLAIM          two threads can adopt the lock at once
 *   NO_WAIT           a thread does not wait for another's adoption
 *   RENEW_FIRST       the mutex is renewed before the repair
 *   NO_EMPTY          the repair does not empty the list
 *   NO_ERA            a span of an older era is put back
 *   NO_MARK           a holder that changes the list does not mark the lock */

#define SPANS 3
#define BLOCK(span, i) (2 * (span) + (i))

byte process = 1; /* the id of the one that is followed */
byte generation, pending; /* one word */
byte forking_process;

bool library_lock;
bool mutex, changing;
byte lock_generation; /* twice that of its last use; odd while it is adopted */
byte era;

byte head, made;
byte next[SPANS + 1], era_of[SPANS + 1];
bool is_free[BLOCK(SPANS + 1, 0)];

/* For the assertions only. */
bool owned[BLOCK(SPANS + 1, 0)];
bool list_torn, span_torn[SPANS + 1];
byte inside; /* threads of this process that hold or repair the lock */

inline lock(which) { atomic { !which -> which = true } }

/* ---- The generation ---- */

inline load_state() { atomic { seen = generation; count = pending } }

inline advance() {
  atomic {
    if
    :: generation == seen && pending == count -> generation++; pending = 0
    :: else
    fi
  }
}

#if defined(NO_EARLY_ADVANCE)
#define IS_CHILD false
#elif defined(NO_PID)
#define IS_CHILD true
#else
#define IS_CHILD (forking_process != process)
#endif

inline find_generation() {
  load_state();
  if
  :: count > 0 ->
     if
     :: IS_CHILD -> advance()
     :: else
     fi;
     atomic { current = generation; seen = 0; count = 0 }
  :: else -> current = seen; seen = 0
  fi
}

inline before_fork() {
#ifndef NO_CATCH_UP
  find_generation();
#endif
#ifdef COUNT_FIRST
  pending++; forking_process = process;
#else
  forking_process = process; pending++;
#endif
  atomic { forked_in = current; current = 0 }
}

inline in_parent() { atomic { assert(pending > 0); pending--; forked_in = 0 } }

inline in_child() {
  load_state();
  if
#ifdef ADVANCE_TWICE
  :: count > 0 -> advance()
#else
  :: seen == forked_in -> advance()
#endif
  :: else
  fi;
  seen = 0; count = 0; forked_in = 0
}

/* ---- The lock ---- */

inline check_for_lost_holder() {
  if
  :: atomic { !mutex -> mutex = true } mutex = false
  :: atomic { mutex -> assert(inside == 0); inside++ }
#ifdef RENEW_FIRST
     mutex = false;
#endif
     if
     :: changing ->
        era++;
#ifndef NO_EMPTY
        atomic { head = 0; list_torn = false }
#endif
        changing = false
     :: else
     fi;
     atomic { inside--; mutex = false }
  fi
}

#ifdef NO_CLAIM
#define CLAIMS true
#else
#define CLAIMS (lock_generation == seen)
#endif

inline take_to_read() {
  find_generation();
  do
  :: seen = lock_generation;
     if
     :: seen == 2 * current -> break
     :: seen == 2 * current + 1 ->
#ifdef NO_WAIT
        break
#else
        lock_generation != seen
#endif
     :: else ->
        if
        :: atomic { CLAIMS -> lock_generation = 2 * current + 1 }
           check_for_lost_holder();
           lock_generation = 2 * current
        :: else
        fi
     fi
  od;
  atomic { !mutex -> mutex = true; assert(inside == 0); inside++; seen = 0; current = 0 }
}

inline take() {
  take_to_read();
#ifndef NO_MARK
  changing = true
#endif
}

inline drop() { changing = false; atomic { inside--; mutex = false; span = 0 } }

/* ---- What it guards ---- */

inline begin_change() {
  atomic { assert(!list_torn && !span_torn[span]); list_torn = true; span_torn[span] = true }
}

inline end_change() { atomic { list_torn = false; span_torn[span] = false } }

#define IS_FULL (!is_free[BLOCK(span, 0)] && !is_free[BLOCK(span, 1)])

inline alloc() {
  take();
  atomic {
    if
    :: head == 0 && made < SPANS -> /* a new span, which is whole before the list shows it */
       made++; head = made; era_of[made] = era;
       is_free[BLOCK(made, 0)] = true; is_free[BLOCK(made, 1)] = true
    :: else
    fi;
    span = head
  }
  if
  :: span != 0 ->
     begin_change();
     atomic {
       block = BLOCK(span, !is_free[BLOCK(span, 0)]);
       assert(!owned[block]); owned[block] = true; is_free[block] = false
     }
     atomic { head = (IS_FULL -> next[span] : head); end_change() }
  :: else
  fi;
  drop()
}

#ifdef NO_ERA
#define IS_LOST false
#else
#define IS_LOST (era_of[span] != era)
#endif

inline free() {
  take();
  atomic { span = block / 2; assert(owned[block]); owned[block] = false }
  if
  :: IS_LOST
  :: else ->
     begin_change();
     if
     :: IS_FULL -> next[span] = head; head = span
     :: else
     fi;
     atomic { is_free[block] = true; end_change() }
  fi;
  block = 0;
  drop()
}

inline call() {
  if
  :: block == 0 -> alloc()
  :: else -> free()
  fi
}

/* ---- The program ---- */

/* It calls the allocator under the library's lock or not, or forks a child that is not followed. */
proctype thread(byte home) {
  byte seen, count, current, forked_in, span, block, calls;
  bool logs;
  {
    if
    :: before_fork(); in_parent()
    :: lock(library_lock); logs = true
    :: true
    fi;
    do
    :: calls < CALLS -> calls++; call()
    :: else -> break
    od;
    if
    :: logs -> library_lock = false
    :: else
    fi
  } unless { process != home }
}

proctype main_thread() {
  byte seen, count, current, forked_in, span, block, forks;
  alloc(); /* a block for the child to inherit */
  run thread(process);
  do
  :: forks < FORKS ->
     forks++;
     before_fork();
#ifdef HOLD_LOCK
     take();
#endif
     lock(library_lock);
#ifdef HOLD_LOCK
     drop();
#endif
     if
     :: library_lock = false; in_parent(); forks = FORKS
     :: atomic { process++; inside = 0; library_lock = false }
        _nr_pr == 2; /* the others are gone */
        run thread(process); /* the library's child handler starts a thread, and may allocate */
        if
        :: call()
        :: true
        fi;
        in_child()
     fi;
     if
     :: call()
     :: true
     fi
  :: else -> break
  od
}

init {
  run main_thread();
  timeout;
  assert(_nr_pr == 1) /* no deadlock */
}
