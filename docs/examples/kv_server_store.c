/* A chained hash table, split into shards that each have a lock. */
#include "kv_server_store.h"

#include <pthread.h>
#include <stdint.h>
#include <string.h>

#include "kv_server_memory.h"

enum { SHARD_BITS = 8, SHARD_COUNT = 1 << SHARD_BITS, FIRST_BUCKET_COUNT = 8 };

/* It knows its own size, so the allocator need not. */
typedef struct entry {
  struct entry *next;
  uint64_t hash;
  uint32_t key_size;
  uint32_t value_size;
  char bytes[]; /* the key, then the value */
} entry;

typedef struct {
  _Alignas(64) pthread_mutex_t lock;
  entry **buckets;
  size_t bucket_count; /* 0 or a power of two */
  size_t count;
} shard;

static shard shards[SHARD_COUNT];

void store_start(void) {
  for (size_t i = 0; i < SHARD_COUNT; i++) pthread_mutex_init(&shards[i].lock, NULL);
}

/* FNV-1a. A server open to strangers would need a keyed hash. */
static uint64_t hash_of(slice key) {
  uint64_t hash = 0xcbf29ce484222325;
  for (size_t i = 0; i < key.size; i++) hash = (hash ^ (uint8_t)key.data[i]) * 0x100000001b3;
  return hash;
}

static shard *lock_shard(uint64_t hash) {
  shard *s = &shards[hash % SHARD_COUNT];
  pthread_mutex_lock(&s->lock);
  return s;
}

static size_t bucket_of(uint64_t hash, size_t bucket_count) {
  return (hash >> SHARD_BITS) & (bucket_count - 1);
}

static size_t entry_size(const entry *e) { return sizeof(entry) + e->key_size + e->value_size; }

static void entry_free(entry *e) {
  if (e) data_free(e, entry_size(e));
}

/* The link that points at the key's entry, or the NULL that ends its chain. NULL if no buckets. */
static entry **find(shard *s, uint64_t hash, slice key) {
  if (s->bucket_count == 0) return NULL;
  entry **link = &s->buckets[bucket_of(hash, s->bucket_count)];
  for (entry *e; (e = *link); link = &e->next) {
    if (e->hash == hash && e->key_size == key.size && !memcmp(e->bytes, key.data, key.size)) break;
  }
  return link;
}

/* Without the memory for this, the chains just get longer. */
static void grow(shard *s) {
  size_t count = s->bucket_count ? 2 * s->bucket_count : FIRST_BUCKET_COUNT;
  entry **buckets = data_alloc(count * sizeof(entry *));
  if (!buckets) return;
  memset(buckets, 0, count * sizeof(entry *));
  for (size_t i = 0; i < s->bucket_count; i++) {
    for (entry *e = s->buckets[i], *next; e; e = next) {
      entry **bucket = &buckets[bucket_of(e->hash, count)];
      next = e->next;
      e->next = *bucket;
      *bucket = e;
    }
  }
  data_free(s->buckets, s->bucket_count * sizeof(entry *));
  s->buckets = buckets;
  s->bucket_count = count;
}

bool store_set(slice key, slice value) {
  entry *e = data_alloc(sizeof(entry) + key.size + value.size);
  if (!e) return false;
  *e = (entry){NULL, hash_of(key), (uint32_t)key.size, (uint32_t)value.size};
  memcpy(e->bytes, key.data, key.size);
  memcpy(e->bytes + key.size, value.data, value.size);

  shard *s = lock_shard(e->hash);
  if (s->count >= s->bucket_count) grow(s);
  entry **link = find(s, e->hash, key);
  entry *unwanted = link ? *link : e;
  if (link) {
    e->next = unwanted ? unwanted->next : NULL;
    s->count += !unwanted;
    *link = e;
  }
  pthread_mutex_unlock(&s->lock);
  entry_free(unwanted);
  return link != NULL;
}

bool store_get(slice key, buffer *out) {
  uint64_t hash = hash_of(key);
  shard *s = lock_shard(hash);
  entry **link = find(s, hash, key);
  const entry *e = link ? *link : NULL;
  if (e) reply_bulk(out, (slice){e->bytes + e->key_size, e->value_size});
  pthread_mutex_unlock(&s->lock);
  return e != NULL;
}

bool store_delete(slice key) {
  uint64_t hash = hash_of(key);
  shard *s = lock_shard(hash);
  entry **link = find(s, hash, key);
  entry *e = link ? *link : NULL;
  bool found = e != NULL;
  if (found) {
    *link = e->next;
    s->count--;
  }
  pthread_mutex_unlock(&s->lock);
  entry_free(e);
  return found;
}

size_t store_count(void) {
  size_t count = 0;
  for (size_t i = 0; i < SHARD_COUNT; i++) {
    shard *s = lock_shard(i);
    count += s->count;
    pthread_mutex_unlock(&s->lock);
  }
  return count;
}

void store_clear(void) {
  for (size_t i = 0; i < SHARD_COUNT; i++) {
    shard *s = lock_shard(i);
    for (size_t b = 0; b < s->bucket_count; b++) {
      for (entry *e = s->buckets[b], *next; e; e = next) {
        next = e->next;
        entry_free(e);
      }
    }
    data_free(s->buckets, s->bucket_count * sizeof(entry *));
    s->buckets = NULL;
    s->bucket_count = s->count = 0;
    pthread_mutex_unlock(&s->lock);
  }
}

/* One link points at each entry, and the shard's lock keeps its readers away. */
size_t store_compact(void) {
  size_t moved = 0;
  for (size_t i = 0; i < SHARD_COUNT; i++) {
    shard *s = lock_shard(i);
    s->buckets = data_compact(s->buckets, s->bucket_count * sizeof(entry *));
    for (size_t b = 0; b < s->bucket_count; b++) {
      for (entry **link = &s->buckets[b]; *link; link = &(*link)->next) {
        entry *e = data_compact(*link, entry_size(*link));
        moved += e != *link;
        *link = e;
      }
    }
    pthread_mutex_unlock(&s->lock);
  }
  return moved;
}
