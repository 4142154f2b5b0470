#include "kv_server_commands.h"

#include <string.h>
#include <strings.h>

#include "kv_server_memory.h"
#include "kv_server_store.h"

static const char out_of_memory[] = "-OOM the memory limit is reached";

static bool is(slice word, const char *name) {
  return word.size == strlen(name) && strncasecmp(word.data, name, word.size) == 0;
}

static void get(const request *r, buffer *out) {
  if (!store_get(r->arguments[1], out)) reply_line(out, "$-1");
}

static void set(const request *r, buffer *out) {
  reply_line(out, store_set(r->arguments[1], r->arguments[2]) ? "+OK" : out_of_memory);
}

static void del(const request *r, buffer *out) {
  size_t deleted = 0;
  for (size_t i = 1; i < r->count; i++) deleted += store_delete(r->arguments[i]);
  reply_number(out, ':', deleted);
}

static void ping(const request *r, buffer *out) {
  if (r->count == 1) {
    reply_line(out, "+PONG");
  } else {
    reply_bulk(out, r->arguments[1]);
  }
}

static void dbsize(const request *r, buffer *out) {
  (void)r;
  reply_number(out, ':', store_count());
}

static void flushall(const request *r, buffer *out) {
  (void)r;
  store_clear();
  reply_line(out, "+OK");
}

static void memory(const request *r, buffer *out) {
  bool purge = is(r->arguments[1], "purge");
  if (purge) memory_trim();
  reply_line(out, purge ? "+OK" : "-ERR the only subcommand is PURGE");
}

static void info(const request *r, buffer *out) {
  report_format format = REPORT_TEXT;
  if (r->count == 2 && is(r->arguments[1], "json")) format = REPORT_JSON;
  if (r->count == 2 && is(r->arguments[1], "prometheus")) format = REPORT_PROMETHEUS;
  /* Other threads change the figures, so the text can outgrow a size that was just measured. */
  buffer text = {0};
  size_t size = 0;
  while (size >= text.capacity && buffer_reserve(&text, size + 1)) {
    size = memory_report(format, text.data, text.capacity);
  }
  if (text.failed) {
    reply_line(out, out_of_memory);
  } else {
    reply_bulk(out, (slice){text.data, size});
  }
  buffer_free(&text);
}

/* redis-benchmark asks for two settings before it starts. Every setting here is empty. */
static void config(const request *r, buffer *out) {
  if (!is(r->arguments[1], "get")) {
    reply_line(out, "-ERR the only subcommand is GET");
    return;
  }
  reply_number(out, '*', 2);
  reply_bulk(out, r->arguments[2]);
  reply_bulk(out, (slice){"", 0});
}

static void quit(const request *r, buffer *out) {
  (void)r;
  reply_line(out, "+OK");
}

static const struct command {
  const char *name;
  size_t least, most; /* words, with the name */
  void (*run)(const request *r, buffer *out);
} commands[] = {
    {"get", 2, 2, get},           {"set", 3, 3, set},       {"del", 2, MAX_ARGUMENTS, del},
    {"ping", 1, 2, ping},         {"echo", 2, 2, ping},     {"dbsize", 1, 1, dbsize},
    {"flushall", 1, 1, flushall}, {"memory", 2, 2, memory}, {"info", 1, 2, info},
    {"config", 3, 3, config},     {"quit", 1, 1, quit},
};

bool run_command(const request *r, buffer *out) {
  if (r->count == 0) return true;
  for (size_t i = 0; i < sizeof commands / sizeof *commands; i++) {
    const struct command *command = &commands[i];
    if (!is(r->arguments[0], command->name)) continue;
    if (r->count < command->least || r->count > command->most) {
      reply_line(out, "-ERR wrong number of arguments");
      return true;
    }
    command->run(r, out);
    return command->run != quit;
  }
  reply_line(out, "-ERR unknown command");
  return true;
}
