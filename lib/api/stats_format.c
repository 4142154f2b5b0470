/* Statistics as text, JSON and Prometheus's text format. */
#include <errno.h>
#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>

#include "lib/api/stats.h"
#include "lib/base/message.h"

_Static_assert(sizeof(size_t) == sizeof(uint64_t), "every figure is read as 64 bits");

typedef struct figure {
  const char *name;
  const char *help;
  const char *suffix; /* in Prometheus; a counter's ends in _total */
  size_t in_heap;
  size_t in_class; /* 0 if a class does not have it */
} figure;

#define OF_HEAP(field, suffix, help) \
  { #field, help, suffix, offsetof(tier_stats, field), 0 }
#define OF_BOTH(field, suffix, help) \
  { #field, help, suffix, offsetof(tier_stats, field), offsetof(tier_class_stats, field) }

static const figure figures[] = {
    OF_BOTH(in_use, "_bytes", "Bytes in live blocks."),
    OF_BOTH(cached, "_bytes", "Free bytes in thread caches."),
    OF_BOTH(depot, "_bytes", "Free bytes in the depot."),
    OF_BOTH(pool, "_bytes", "Free bytes in the pool."),
    OF_BOTH(held, "_bytes", "Bytes held from the source."),
    OF_HEAP(peak_held, "_bytes", "The most bytes ever held."),
    OF_HEAP(unbacked, "_bytes", "Bytes of the pool that are purged or were never used."),
    OF_HEAP(metadata, "_bytes", "Address space for bookkeeping."),
    OF_HEAP(given_back, "_bytes_total", "Bytes released or purged."),
    OF_BOTH(refills, "_total", "Batches that caches fetched."),
    OF_BOTH(depot_retries, "_total", "Compare-and-swaps that lost in the depot."),
    OF_BOTH(lock_waits, "_total", "Locks that were found taken."),
    OF_HEAP(threads, "", "Thread caches."),
    OF_HEAP(limit, "_bytes", "The most bytes that may be held, or 0."),
    OF_HEAP(soft_limit, "_bytes", "The size above which free memory goes back at once, or 0."),
    OF_HEAP(idle, "_bytes", "Free bytes that are in memory."),
    OF_HEAP(idle_allowance, "_bytes", "The most idle bytes that the heap means to keep."),
};

/* They are in the struct's order, and an earlier release's struct ends before the last ones. */
#define EACH_FIGURE(f, out) \
  for (const figure *(f) = figures; \
       (f) != figures + sizeof figures / sizeof *(f) && (f)->in_heap < (out)->stats_size; (f)++)

static uint64_t read_at(const void *base, size_t offset) {
  uint64_t value;
  memcpy(&value, (const char *)base + offset, sizeof value);
  return value;
}

/* The next class from `*i` on that has been used, or NULL. */
static const tier_class_stats *next_class(const tier_stats *stats, size_t *i) {
  while (*i < tier_min(stats->class_count, TIER_STATS_MAX_CLASSES)) {
    const tier_class_stats *class = &stats->classes[(*i)++];
    if (class->held || class->refills) return class;
  }
  return NULL;
}

#define EACH_CLASS(class, stats) \
  for (size_t next_ = 0; !next_; next_ = 1) \
    for (const tier_class_stats *(class); ((class) = next_class(stats, &next_));)

typedef struct writer {
  char *buffer;
  size_t size;
  size_t length; /* of the whole text, or with `to_stderr` of what is not yet written */
  bool to_stderr;
  size_t stats_size;
  const tier_stats_origin *origin; /* or NULL */
} writer;

enum { LONGEST_PIECE = 256 };

__attribute__((format(printf, 2, 3))) static void put(writer *out, const char *format, ...) {
  if (out->to_stderr && out->length + LONGEST_PIECE > out->size) {
    tier_write_stderr(out->buffer, out->length);
    out->length = 0;
  }
  bool has_room = out->length < out->size;
  va_list arguments;
  va_start(arguments, format);
  out->length += (size_t)vsnprintf(has_room ? out->buffer + out->length : NULL,
                                   has_room ? out->size - out->length : 0, format, arguments);
  va_end(arguments);
}

/* The length of the well-formed UTF-8 character at `p`, or 0. */
static size_t character_length(const unsigned char *p, size_t left) {
  if (p[0] < 0x80) return 1;
  size_t length = p[0] < 0xC2 || p[0] > 0xF4 ? 0 : p[0] < 0xE0 ? 2 : p[0] < 0xF0 ? 3 : 4;
  if (length == 0 || length > left) return 0;
  unsigned low = p[0] == 0xE0 ? 0xA0 : p[0] == 0xF0 ? 0x90 : 0x80;
  unsigned high = p[0] == 0xED ? 0x9F : p[0] == 0xF4 ? 0x8F : 0xBF;
  for (size_t i = 1; i < length; i++, low = 0x80, high = 0xBF) {
    if (p[i] < low || p[i] > high) return 0;
  }
  return length;
}

#define REPLACEMENT_CHARACTER "\xEF\xBF\xBD"

/* In quotes. Both JSON and Prometheus need UTF-8; Prometheus has no \u escape. */
static void put_quoted(writer *out, const char *text, size_t size, tier_format format) {
  const unsigned char *p = (const unsigned char *)text;
  const unsigned char *end = p + strnlen(text, size);
  put(out, "\"");
  for (size_t length; p != end; p += tier_max(length, 1)) {
    length = character_length(p, (size_t)(end - p));
    if (*p == '"' || *p == '\\' || *p == '\n') {
      put(out, "\\%c", *p == '\n' ? 'n' : *p);
    } else if (*p < ' ' && format != TIER_FORMAT_PROMETHEUS) {
      put(out, "\\u%04x", *p);
    } else if (*p < ' ' || length == 0) {
      put(out, REPLACEMENT_CHARACTER);
    } else {
      put(out, "%.*s", (int)length, (const char *)p);
    }
  }
  put(out, "\"");
}

static void put_name(writer *out, const tier_stats *stats, tier_format format) {
  put_quoted(out, stats->name, TIER_NAME_SIZE, format);
}

static void put_text(writer *out, const tier_stats *stats) {
  put(out, "tieralloc heap ");
  put_name(out, stats, TIER_FORMAT_TEXT);
  put(out, "\n");
  EACH_FIGURE(f, out) put(out, "  %-14s%14" PRIu64 "\n", f->name, read_at(stats, f->in_heap));
  put(out, "  %6s", "class");
  EACH_FIGURE(f, out) {
    if (f->in_class) put(out, " %13s", f->name);
  }
  EACH_CLASS(class, stats) {
    put(out, "\n  %6zu", class->block_size);
    EACH_FIGURE(f, out) {
      if (f->in_class) put(out, " %13" PRIu64, read_at(class, f->in_class));
    }
  }
  put(out, "\n");
}

static void put_json(writer *out, const tier_stats *stats) {
  put(out, "{\"name\":");
  put_name(out, stats, TIER_FORMAT_JSON);
  EACH_FIGURE(f, out) put(out, ",\"%s\":%" PRIu64, f->name, read_at(stats, f->in_heap));
  put(out, ",\"classes\":[");
  const char *separator = "";
  EACH_CLASS(class, stats) {
    put(out, "%s{\"block_size\":%zu", separator, class->block_size);
    EACH_FIGURE(f, out) {
      if (f->in_class) put(out, ",\"%s\":%" PRIu64, f->name, read_at(class, f->in_class));
    }
    put(out, "}");
    separator = ",";
  }
  put(out, "]}");
}

/* The caller's array, whose elements have the size that its release gave them. */
typedef struct heaps {
  const char *first;
  size_t stride;
  size_t count;
} heaps;

static const tier_stats *heap_at(const heaps *heaps, size_t i) {
  return (const tier_stats *)(heaps->first + i * heaps->stride);
}

/* Steps over one character of a name, and gives the bytes that Prometheus reads for it. 0 at the
 * end. */
static uint32_t next_in_label(const tier_stats *stats, size_t *at) {
  const unsigned char *p = (const unsigned char *)stats->name + *at;
  if (*at == TIER_NAME_SIZE || *p == '\0') return 0;
  size_t length = character_length(p, TIER_NAME_SIZE - *at);
  *at += tier_max(length, 1);
  if (length == 0 || (*p < ' ' && *p != '\n')) {
    p = (const unsigned char *)REPLACEMENT_CHARACTER;
    length = sizeof REPLACEMENT_CHARACTER - 1;
  }
  uint32_t bytes = 0;
  while (length-- > 0) bytes = bytes << 8 | *p++;
  return bytes;
}

static bool same_label(const tier_stats *a, const tier_stats *b) {
  for (size_t in_a = 0, in_b = 0;;) {
    uint32_t character = next_in_label(a, &in_a);
    if (character != next_in_label(b, &in_b)) return false;
    if (character == 0) return true;
  }
}

/* 1 for the first heap of its name, 2 for the second, and so on. */
static size_t ordinal_of(const heaps *heaps, size_t i) {
  size_t ordinal = 1;
  for (size_t j = 0; j < i; j++) ordinal += same_label(heap_at(heaps, j), heap_at(heaps, i));
  return ordinal;
}

/* A scraper rejects two samples with the same labels. */
static void put_sample(writer *out, const figure *f, const tier_stats *stats, size_t ordinal,
                       const tier_class_stats *class) {
  put(out, "tieralloc_%s%s%s{heap=", class ? "class_" : "", f->name, f->suffix);
  put_name(out, stats, TIER_FORMAT_PROMETHEUS);
  if (ordinal > 1) put(out, ",ordinal=\"%zu\"", ordinal);
  if (out->origin) {
    put(out, ",pid=\"%" PRIu32 "\",file=", out->origin->pid);
    put_quoted(out, out->origin->file, TIER_SETTING_PATH_SIZE, TIER_FORMAT_PROMETHEUS);
  }
  if (class) put(out, ",block_size=\"%zu\"", class->block_size);
  put(out, "} %" PRIu64 "\n", class ? read_at(class, f->in_class) : read_at(stats, f->in_heap));
}

/* All samples of one metric must stand together. */
static void put_metric(writer *out, const figure *f, const heaps *heaps, bool by_class) {
  const char *scope = by_class ? "class_" : "";
  put(out, "# HELP tieralloc_%s%s%s %s\n", scope, f->name, f->suffix, f->help);
  put(out, "# TYPE tieralloc_%s%s%s %s\n", scope, f->name, f->suffix,
      strstr(f->suffix, "_total") ? "counter" : "gauge");
  for (size_t i = 0; i < heaps->count; i++) {
    const tier_stats *stats = heap_at(heaps, i);
    size_t ordinal = ordinal_of(heaps, i);
    if (by_class) {
      EACH_CLASS(class, stats) put_sample(out, f, stats, ordinal, class);
    } else {
      put_sample(out, f, stats, ordinal, NULL);
    }
  }
}

static size_t put_document(writer out, heaps heaps, tier_format format) {
  size_t count = heaps.count;
  if (out.size > 0) out.buffer[0] = '\0';
  switch (format) {
    case TIER_FORMAT_TEXT:
      for (size_t i = 0; i < count; i++) put_text(&out, heap_at(&heaps, i));
      break;
    case TIER_FORMAT_JSON:
      put(&out, "{\"heaps\":[");
      for (size_t i = 0; i < count; i++) {
        if (i > 0) put(&out, ",");
        put_json(&out, heap_at(&heaps, i));
      }
      put(&out, "]}\n");
      break;
    case TIER_FORMAT_PROMETHEUS:
      EACH_FIGURE(f, &out) {
        put_metric(&out, f, &heaps, false);
        if (f->in_class) put_metric(&out, f, &heaps, true);
      }
      break;
    default:
      errno = EINVAL;
  }
  return out.length;
}

size_t TIER_LAYOUT_(tier_stats_format)(const tier_stats *stats, size_t stats_size, size_t count,
                                       tier_format format, char *buffer, size_t size) {
  return put_document((writer){buffer, size, 0, false, stats_size, NULL},
                      (heaps){(const char *)stats, stats_size, count}, format);
}

size_t tier_stats_format_file(const tier_stats *stats, size_t count, tier_format format,
                              const tier_stats_origin *origin, char *buffer, size_t size) {
  return put_document((writer){buffer, size, 0, false, sizeof *stats, origin},
                      (heaps){(const char *)stats, sizeof *stats, count}, format);
}

void tier_stats_print(const tier_stats *stats) {
  char buffer[4 * LONGEST_PIECE];
  writer out = {buffer, sizeof buffer, 0, true, sizeof *stats, NULL};
  put_text(&out, stats);
  tier_write_stderr(buffer, out.length);
}
