#include "kv_server_commands.h"

#include <stdio.h>
#include <string.h>
#include <strings.h>
#include <sys/mman.h>
#include <unistd.h>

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

/* A reply begins with its length, so the profile goes to a file in memory first. */
static void reply_profile(buffer *out) {
  int fd = memfd_create("profile", MFD_CLOEXEC);
  off_t size = fd >= 0 && memory_write_profile(fd) ? lseek(fd, 0, SEEK_CUR) : -1;
  void *bytes = size > 0 ? mmap(NULL, (size_t)size, PROT_READ, MAP_SHARED, fd, 0) : MAP_FAILED;
  if (bytes == MAP_FAILED) {
    reply_line(out, "-ERR cannot write a profile");
  } else {
    reply_bulk(out, (slice){bytes, (size_t)size});
    munmap(bytes, (size_t)size);
  }
  if (fd >= 0) close(fd);
}

static void memory(const request *r, buffer *out) {
  if (is(r->arguments[1], "purge")) {
    memory_trim();
    reply_line(out, "+OK");
  } else if (is(r->arguments[1], "compact")) {
    size_t moved = store_compact();
    memory_trim();
    reply_number(out, ':', moved);
  } else if (is(r->arguments[1], "profile")) {
    reply_profile(out);
  } else {
    reply_line(out, "-ERR the subcommands are PURGE, COMPACT and PROFILE");
  }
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

/* Clients may set only this. With profile_path they could overwrite the server's files. */
static bool set_profile_rate(slice value) {
  char rate[32];
  return value.size < sizeof rate &&
         snprintf(rate, sizeof rate, "%.*s", (int)value.size, value.data) == (int)value.size &&
         memory_set_profile_rate(rate);
}

static void config(const request *r, buffer *out) {
  if (r->count == 3 && is(r->arguments[1], "get")) {
    /* redis-benchmark asks for two settings before it starts. Every setting here is empty. */
    reply_number(out, '*', 2);
    reply_bulk(out, r->arguments[2]);
    reply_bulk(out, (slice){"", 0});
  } else if (r->count == 4 && is(r->arguments[1], "set") && is(r->arguments[2], "profile_rate")) {
    reply_line(out, set_profile_rate(r->arguments[3]) ? "+OK" : "-ERR cannot set that rate");
  } else {
    reply_line(out, "-ERR the subcommands are GET and SET profile_rate");
  }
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
    {"config", 3, 4, config},     {"quit", 1, 1, quit},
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
