#include "kv_server_protocol.h"

#include <string.h>

#include "kv_server_memory.h"

enum {
  KEPT_CAPACITY = 64 << 10, /* an emptied buffer that is larger than this is freed */
  MAX_DIGITS = 9            /* enough for MAX_REQUEST_SIZE, and cannot overflow */
};

char *buffer_reserve(buffer *b, size_t n) {
  if (b->failed) return NULL;
  if (!b->data || n > b->capacity - b->size) {
    size_t capacity = b->size + n > 2 * b->capacity ? b->size + n : 2 * b->capacity;
    char *data = io_realloc(b->data, b->capacity, capacity);
    b->failed = !data;
    if (!data) return NULL;
    b->data = data;
    b->capacity = capacity;
  }
  return b->data + b->size;
}

void buffer_consume(buffer *b, size_t n) {
  if (n == 0) return;
  b->size -= n;
  memmove(b->data, b->data + n, b->size);
  if (b->size == 0 && b->capacity > KEPT_CAPACITY) buffer_free(b);
}

void buffer_free(buffer *b) {
  io_free(b->data, b->capacity);
  *b = (buffer){.failed = b->failed};
}

static parse_result parse_line_end(slice input, size_t *at) {
  if (input.size < *at + 2) return PARSE_INCOMPLETE;
  if (memcmp(input.data + *at, "\r\n", 2) != 0) return PARSE_MALFORMED;
  *at += 2;
  return PARSE_DONE;
}

/* A line such as "$12". */
static parse_result parse_number(slice input, size_t *at, char type, size_t *value) {
  if (*at == input.size) return PARSE_INCOMPLETE;
  if (input.data[(*at)++] != type) return PARSE_MALFORMED;
  size_t digits = 0;
  for (*value = 0; *at < input.size && input.data[*at] >= '0' && input.data[*at] <= '9'; ++*at) {
    if (++digits > MAX_DIGITS) return PARSE_MALFORMED;
    *value = *value * 10 + (size_t)(input.data[*at] - '0');
  }
  if (digits == 0 && *at < input.size) return PARSE_MALFORMED;
  return parse_line_end(input, at);
}

static parse_result parse_bulk(slice input, size_t *at, slice *value) {
  parse_result result = parse_number(input, at, '$', &value->size);
  if (result != PARSE_DONE) return result;
  if (*at + value->size > MAX_REQUEST_SIZE) return PARSE_MALFORMED;
  value->data = input.data + *at;
  *at += value->size;
  return parse_line_end(input, at);
}

static parse_result parse_array(slice input, request *out) {
  parse_result result = parse_number(input, &out->size, '*', &out->count);
  if (out->count > MAX_ARGUMENTS) return PARSE_MALFORMED;
  for (size_t i = 0; result == PARSE_DONE && i < out->count; i++) {
    result = parse_bulk(input, &out->size, &out->arguments[i]);
  }
  return result;
}

static bool is_space(char c) { return c == ' ' || c == '\t' || c == '\r' || c == '\n'; }

static parse_result parse_inline(slice input, request *out) {
  size_t searched = input.size < MAX_INLINE_SIZE ? input.size : MAX_INLINE_SIZE;
  const char *end = memchr(input.data, '\n', searched);
  if (!end) return searched < MAX_INLINE_SIZE ? PARSE_INCOMPLETE : PARSE_MALFORMED;
  for (const char *p = input.data; p < end; p++) {
    if (is_space(*p)) continue;
    if (out->count == MAX_ARGUMENTS) return PARSE_MALFORMED;
    const char *word = p;
    while (!is_space(*p)) p++;
    out->arguments[out->count++] = (slice){word, (size_t)(p - word)};
  }
  out->size = (size_t)(end - input.data) + 1;
  return PARSE_DONE;
}

parse_result parse_request(slice input, request *out) {
  out->count = out->size = 0;
  return input.data[0] == '*' ? parse_array(input, out) : parse_inline(input, out);
}

static void append_line(buffer *out, slice line) {
  char *room = buffer_reserve(out, line.size + 2);
  if (!room) return;
  memcpy(room, line.data, line.size);
  room[line.size] = '\r';
  room[line.size + 1] = '\n';
  out->size += line.size + 2;
}

void reply_line(buffer *out, const char *line) { append_line(out, (slice){line, strlen(line)}); }

void reply_number(buffer *out, char type, size_t value) {
  char text[24], *end = text + sizeof text, *p = end;
  do {
    *--p = (char)('0' + value % 10);
    value /= 10;
  } while (value);
  *--p = type;
  append_line(out, (slice){p, (size_t)(end - p)});
}

void reply_bulk(buffer *out, slice value) {
  reply_number(out, '$', value.size);
  append_line(out, value);
}
