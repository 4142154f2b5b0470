/* Byte buffers, and the requests and replies of the Redis protocol (RESP 2). */
#ifndef KV_SERVER_PROTOCOL_H
#define KV_SERVER_PROTOCOL_H

#include <stdbool.h>
#include <stddef.h>

typedef struct {
  const char *data;
  size_t size;
} slice;

/* All zero is empty. Once it has failed to grow it takes no more, and its connection must close. */
typedef struct {
  char *data;
  size_t size;
  size_t capacity;
  bool failed;
} buffer;

/* Room for `n` more bytes at the end, or NULL. */
char *buffer_reserve(buffer *b, size_t n);
void buffer_consume(buffer *b, size_t n);
void buffer_free(buffer *b);

/* These bound what one client can make the server hold. */
enum { MAX_ARGUMENTS = 64, MAX_REQUEST_SIZE = 16 << 20, MAX_INLINE_SIZE = 64 << 10 };

typedef struct {
  slice arguments[MAX_ARGUMENTS]; /* they point into the input */
  size_t count;
  size_t size; /* of the whole request */
} request;

typedef enum { PARSE_DONE, PARSE_INCOMPLETE, PARSE_MALFORMED } parse_result;

/* Reads the first request of a non-empty `input`: an array of bulk strings, or a line of words. */
parse_result parse_request(slice input, request *out);

/* `line` begins with its type: "+OK", "-ERR ...". */
void reply_line(buffer *out, const char *line);
void reply_number(buffer *out, char type, size_t value);
void reply_bulk(buffer *out, slice value);

#endif
