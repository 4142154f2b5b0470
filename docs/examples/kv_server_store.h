/* The keys and values, shared by all threads. A value is freed by whichever thread replaces or
 * deletes it, which is seldom the one that made it. */
#ifndef KV_SERVER_STORE_H
#define KV_SERVER_STORE_H

#include "kv_server_protocol.h"

/* Before any other call. */
void store_start(void);

/* False when memory has run out; the old value then stays. */
bool store_set(slice key, slice value);

/* Appends the value to `out` as a bulk reply. False if there is no such key. */
bool store_get(slice key, buffer *out);

bool store_delete(slice key);
size_t store_count(void);
void store_clear(void);

/* Moves entries out of sparse memory, one shard at a time. Returns how many moved. */
size_t store_compact(void);

#endif
