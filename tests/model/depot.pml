/* The depot: lib/depot/depot.c on ConcurrencyKit's trypush and trypop. Each statement outside an
 * atomic block is one access to shared memory. A batch is a number, and so is a magazine; 0 is
 * none. The ledgers of purged magazines are left out.
 *
 * Each of these, defined, takes something out and must make the check fail:
 *   NO_GENERATION     a pop compares the head alone
 *   HEAD_FIRST        a pop reads the head and its link before the generation
 *   RECYCLE_EARLY     a magazine is given up before its batch is read
 *   PUBLISH_EARLY     a magazine is pushed before its batch is written */

#define BATCHES 3
#define MAGAZINES 8
#define FULL 0
#define EMPTY 1
#define IN_DEPOT 255

byte head[2];
byte generation[2];
byte next[MAGAZINES + 1];
byte batch_of[MAGAZINES + 1];
byte made; /* magazines that the arena has given */

byte owner[BATCHES + 1]; /* for the assertions only */

inline push(stack, entry) {
  do
  :: top = head[stack];
     next[entry] = top;
     atomic {
       if
       :: head[stack] == top -> head[stack] = entry; top = 0; break
       :: else -> top = 0
       fi
     }
  od
}

#ifdef NO_GENERATION
#define UNCHANGED(stack) (head[stack] == top)
#else
#define UNCHANGED(stack) (head[stack] == top && generation[stack] == seen)
#endif

inline pop(stack, entry) {
  do
  ::
#ifdef HEAD_FIRST
     top = head[stack];
     below = next[top];
     seen = generation[stack];
#else
     seen = generation[stack];
     top = head[stack];
     below = next[top];
#endif
     atomic {
       if
       :: top != 0 && UNCHANGED(stack) ->
          head[stack] = below; generation[stack] = seen + 1; entry = top
       :: else -> entry = 0
       fi;
       top = 0; below = 0; seen = 0
     }
     if
     :: entry != 0 || head[stack] == 0 -> break
     :: else
     fi
  od
}

inline claim(batch) {
  atomic { assert(batch != 0 && owner[batch] == IN_DEPOT); owner[batch] = _pid }
}

inline put(batch) {
  pop(EMPTY, slot);
  atomic {
    if
    :: slot == 0 -> made++; slot = made
    :: else
    fi;
    owner[batch] = IN_DEPOT
  }
#ifdef PUBLISH_EARLY
  push(FULL, slot);
  batch_of[slot] = batch;
#else
  batch_of[slot] = batch;
  push(FULL, slot);
#endif
  atomic { batch = 0; slot = 0 }
}

inline take(batch) {
  pop(FULL, slot);
  if
  :: slot != 0 ->
#ifdef RECYCLE_EARLY
     push(EMPTY, slot);
     batch = batch_of[slot];
     claim(batch);
#else
     batch = batch_of[slot];
     claim(batch);
     push(EMPTY, slot);
#endif
     slot = 0
  :: else
  fi
}

/* Takes and puts in any order. FIRST, SECOND and THIRD are each thread's number of calls. */
proctype thread(byte steps) {
  byte top, below, seen, slot, older, newer;
  do
  :: steps > 0 && older == 0 -> steps--; take(older)
  :: steps > 0 && older != 0 && newer == 0 -> steps--; take(newer)
  :: steps > 0 && older != 0 -> steps--; put(older)
  :: steps > 0 && newer != 0 -> steps--; put(newer)
  :: else -> break
  od
}

init {
  byte i, found;
  atomic {
    for (i : 1 .. BATCHES) {
      batch_of[i] = i; owner[i] = IN_DEPOT; next[i] = (i < BATCHES -> i + 1 : 0)
    }
    head[FULL] = 1; made = BATCHES;
    run thread(FIRST);
    run thread(SECOND);
#ifdef THIRD
    run thread(THIRD);
#endif
  }
  _nr_pr == 1;
  /* None is lost: each batch that no thread has is on the stack, and each magazine on one. */
  atomic {
    i = head[FULL];
    do
    :: i != 0 -> found++; claim(batch_of[i]); i = next[i]
    :: else -> break
    od;
    i = head[EMPTY];
    do
    :: i != 0 -> found++; assert(found <= made); i = next[i]
    :: else -> break
    od;
    assert(found == made);
    for (i : 1 .. BATCHES) { assert(owner[i] != IN_DEPOT) }
  }
}
