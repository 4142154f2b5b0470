/* The gate of one class's list and magazine, with a store buffer (TSO) for the cache's owner:
 *   its fast path             include/tieralloc/internal/bins.h, seal.h
 *   its way in, and unload    lib/cache/cache.h, cache.c
 *   the passes of a round     lib/cache/reclaim.c
 * The owner's stores reach memory in order, at any later time, and it reads its own. A membarrier
 * drains them, and so does a lock. The other thread's stores are seen at once: a membarrier follows
 * the one that closes the gate, and the owner acts on the others only once it has the cache lock.
 * The magazine is a hardened heap's, whose steps include a plain one's. A seal is a link of 0.
 *
 * Each of these, defined, takes something out and must make the check fail:
 *   NO_MEMBARRIER    nothing drains the owner's stores between the passes
 *   POP_GATE_FIRST   a pop reads the gate before it moves `top`
 *   POP_READS_LATE   a pop reads its slot after the gate
 *   NO_MOVE_BACK     a pop that fails at a closed gate leaves `top` moved
 *   PUSH_GATE_FIRST  a push reads the gate before it stores its address
 *   SEAL_LATE        a push moves `top` before it seals the block
 *   PURGE_FIRST      the page is purged before the disputed slot is read
 *   ROB_TWICE        a second round robs the magazine again
 *   NO_TAKEN         unload counts the blocks that were taken
 *   NO_DISPUTED      unload does not put the disputed block in the first slot */

#define BLOCKS 4
#define GARBAGE (BLOCKS + 1)
#define CAPACITY 2 /* of the list, and of the magazine */
#define ROUNDS 2
#define DEPTH 4 /* of the store buffer */

/* Addresses. TOP holds one, and `room` is stored plus 1, since old inline code takes it to -1. */
#define HEAD 0
#define ROOM 1
#define TOP 2
#define LOADED 3
#define BUSY 4
#define SLOTS 6 /* before it is a NULL */
#define END (SLOTS + CAPACITY)
#define LINK(block) (END + (block))

byte memory[LINK(BLOCKS) + 1];
byte address[DEPTH], value[DEPTH], buffered;

bool gate, caches_lock, robbed;
byte capacity = CAPACITY, passes, taken, disputed;

mtype = { POOL, CACHE, USER };
mtype place[BLOCKS + 1] = USER; /* for the assertions only */

hidden byte i, j; /* inside a d_step */

/* ---- The store buffer ---- */

inline commit() {
  assert(address[0] <= END || place[address[0] - END] != POOL);
  memory[address[0]] = value[0];
  for (i : 1 .. DEPTH - 1) { address[i - 1] = address[i]; value[i - 1] = value[i] }
  buffered--; address[DEPTH - 1] = 0; value[DEPTH - 1] = 0
}

inline drain() {
  d_step {
    do
    :: buffered > 0 -> commit()
    :: else -> break
    od;
    skip
  }
}

inline store(at, what) {
  d_step { buffered < DEPTH -> address[buffered] = at; value[buffered] = what; buffered++ }
}

inline load(into, at) {
  d_step {
    j = at; into = memory[j];
    for (i : 0 .. DEPTH - 1) { into = (i < buffered && address[i] == j -> value[i] : into) }
    skip
  }
}

proctype cpu() {
end:
  do
  :: d_step { buffered > 0 -> commit() }
  od
}

/* ---- Blocks ---- */

inline move(block, from, to) {
  assert(block != 0 && block != GARBAGE && place[block] == from); place[block] = to
}

inline sink(block) { move(block, CACHE, POOL); memory[LINK(block)] = GARBAGE }

inline sink_list(list) {
  d_step {
    do
    :: list != 0 -> assert(list != GARBAGE); j = memory[LINK(list)]; sink(list); list = j
    :: else -> break
    od;
    skip
  }
}

inline sink_slots(count) {
  d_step {
    for (i : SLOTS .. SLOTS + count - 1) {
      j = memory[i]; assert(j != 0 && j != GARBAGE && memory[LINK(j)] == 0); sink(j)
    }
    count = 0
  }
}

/* ---- The owner ---- */

/* The user's data may look like any link. */
inline hand_out() {
  atomic {
    move(p, CACHE, USER);
    if
    :: q = GARBAGE
    :: q = 0
    fi
  }
  store(LINK(p), q)
}

inline add_room(change) { atomic { load(n, ROOM); store(ROOM, n + change); n = 0 } }

inline pop_loaded() {
  atomic { load(n, TOP); n-- }
  load(p, n);
#ifdef POP_GATE_FIRST
  passed = p != 0 && !gate; store(TOP, n);
#else
  store(TOP, n); passed = p != 0 && !gate;
#endif
  if
  :: passed ->
#ifdef POP_READS_LATE
     load(p, n);
#endif
     hand_out()
#ifdef NO_MOVE_BACK
  :: !passed && p != 0
#endif
  :: else -> store(TOP, n + 1)
  fi
}

inline push_loaded() {
  load(n, TOP);
  if
  :: n != END ->
#ifdef PUSH_GATE_FIRST
     passed = !gate; store(n, p);
#else
     store(n, p); passed = !gate;
#endif
     if
     :: atomic { passed -> move(p, USER, CACHE) }
#ifdef SEAL_LATE
        store(TOP, n + 1); store(LINK(p), 0)
#else
        store(LINK(p), 0); store(TOP, n + 1)
#endif
     :: else
     fi
  :: else
  fi
}

inline pop_list() {
  if
  :: p != 0 && !gate -> load(q, LINK(p)); store(HEAD, q); hand_out()
  :: else -> add_room(-1)
  fi
}

inline alloc() {
  load(p, HEAD);
  if
  :: p == 0 -> pop_loaded()
  :: else -> add_room(1); pop_list()
  fi
}

inline free() {
  load(q, HEAD);
  load(n, ROOM);
  if
  :: n <= 1 -> push_loaded()
  :: else ->
     add_room(-1);
     if
     :: atomic { !gate -> move(p, USER, CACHE) } store(LINK(p), q); store(HEAD, p)
     :: atomic { gate -> skip } add_room(1)
     fi
  fi
}

/* These two are the inline code of the 1.0 and 1.1 headers, which knows no magazine. */
inline old_alloc() { add_room(1); load(p, HEAD); pop_list() }

inline old_free() {
  add_room(-1);
  load(n, ROOM);
  if
  :: atomic { n >= 1 && !gate -> move(p, USER, CACHE) }
     load(q, HEAD); store(LINK(p), q); store(HEAD, p)
  :: atomic { n < 1 || gate -> skip } add_room(1)
  fi
}

inline choose_block() {
  d_step {
    place[1] == USER || place[2] == USER || place[3] == USER || place[4] == USER ->
    for (i : 1 .. BLOCKS) { p = (place[i] == USER -> i : p) }
    skip
  }
}

/* A slow path that empties the cache. The pool's lock drains the stores. */
inline flush() {
  store(BUSY, true);
  if
  :: gate -> atomic { !caches_lock -> drain(); gate = false; passes = 0 }
  :: else
  fi;
  load(p, HEAD); store(HEAD, 0); store(ROOM, 1); capacity = 0;
  atomic { load(n, TOP); n = n - SLOTS }
#ifndef NO_TAKEN
  n = (n > taken -> n - taken : 0);
#endif
#ifndef NO_DISPUTED
  if
  :: robbed -> store(SLOTS, disputed)
  :: else
  fi;
#endif
  atomic { robbed = false; taken = 0 }
  store(LOADED, false);
  atomic { drain(); sink_slots(n); sink_list(p) }
  store(BUSY, false)
}

/* A call that misses may go round the cache, so several can fail at one closed gate. */
proctype owner() {
  byte p, q, n, calls;
  bool passed;
  do
  :: calls < CALLS ->
     if
     :: alloc()
     :: old_alloc()
     :: choose_block(); free()
     :: choose_block(); old_free()
     fi;
     d_step { calls++; p = 0; q = 0; n = 0; passed = false }
  :: atomic { calls = 0 } break
  od;
  flush()
}

/* ---- The thread that empties the cache ---- */

inline purge() { d_step { for (i : SLOTS .. END) { memory[i] = 0 } skip } }

#ifdef ROB_TWICE
#define MAY_ROB true
#else
#define MAY_ROB !robbed
#endif

inline rob_magazine() {
  if
  :: memory[LOADED] && MAY_ROB ->
     count = (memory[TOP] < SLOTS -> 0 : memory[TOP] - SLOTS);
#ifdef PURGE_FIRST
     taken = count; robbed = true; sink_slots(count); purge(); disputed = memory[SLOTS + taken]
#else
     atomic { disputed = memory[SLOTS + count]; taken = count; robbed = true }
     sink_slots(count);
     purge()
#endif
  :: else
  fi
}

inline take_list() {
  d_step { count = 1 }
  do
  :: d_step {
       first != 0 && second != 0 && count < capacity + 2 - spaces ->
       assert(second != GARBAGE); second = memory[LINK(second)]; count++
     }
  :: else -> break
  od;
  if
  :: first != 0 && count == capacity + 1 - spaces ->
     atomic { memory[HEAD] = 0; capacity = capacity - count }
     sink_list(first)
  :: else
  fi
}

inline next_pass() {
  caches_lock = false;
#ifndef NO_MEMBARRIER
  drain();
#endif
  caches_lock = true
}

/* A value that differs from the one noted ends the round. */
proctype trimmer() {
  byte first, second, spaces, count, rounds;
  bool still;
  do
  :: rounds < ROUNDS ->
     atomic { rounds++; gate = true; passes = 1 }
     next_pass();
     still = passes == 1 && !memory[BUSY];
     if
     :: still ->
        first = memory[HEAD];
        next_pass();
        still = passes == 1 && first == memory[HEAD]
     :: else
     fi;
     if
     :: still ->
        second = (first != 0 -> memory[LINK(first)] : 0);
        spaces = memory[ROOM];
        next_pass();
        if
        :: passes == 1 && first == memory[HEAD] ->
           still = first == 0 || second == memory[LINK(first)];
           still = still && spaces == memory[ROOM]
        :: else -> still = false
        fi
     :: else
     fi;
     if
     :: still -> rob_magazine(); take_list()
     :: else
     fi;
     d_step {
       passes = 0; caches_lock = false; first = 0; second = 0; spaces = 0; count = 0; still = false
     }
  :: else -> break
  od
}

/* It starts with any number of blocks in the list and in the magazine. */
init {
  byte listed, loaded;
  atomic {
    select (listed : 0 .. CAPACITY);
    select (loaded : 0 .. CAPACITY);
    d_step {
      for (i : 1 .. BLOCKS) { memory[LINK(i)] = GARBAGE }
      for (i : SLOTS .. END) { memory[i] = GARBAGE }
      for (i : 1 .. listed) { place[i] = CACHE; memory[LINK(i)] = i - 1 }
      for (i : 1 .. loaded) {
        j = CAPACITY + i; place[j] = CACHE; memory[LINK(j)] = 0; memory[SLOTS + i - 1] = j
      }
      memory[HEAD] = listed; memory[ROOM] = CAPACITY - listed + 1;
      memory[TOP] = SLOTS + loaded; memory[LOADED] = true;
      listed = 0; loaded = 0
    }
    run cpu(); run owner(); run trimmer()
  }
  _nr_pr == 2;
  /* None is lost. */
  d_step { for (i : 1 .. BLOCKS) { assert(place[i] != CACHE) } skip }
}
