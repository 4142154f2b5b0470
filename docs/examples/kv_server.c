/* A multithreaded key-value server that speaks enough of the Redis protocol for redis-cli and
 * `redis-benchmark -t ping,set,get`. This file reads the flags and accepts connections. */
#include <arpa/inet.h>
#include <ctype.h>
#include <errno.h>
#include <getopt.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/signalfd.h>
#include <unistd.h>

#include "kv_server_memory.h"
#include "kv_server_store.h"
#include "kv_server_worker.h"

enum { MAX_THREADS = 256, ACCEPT_RETRY_MS = 10 };

static const char usage[] =
    "Usage: kv_server [--port PORT] [--threads N] [--limit SIZE]\n"
    "Serves on 127.0.0.1 until SIGTERM or SIGINT.\n"
    "  --port PORT    default 6380; 0 takes any free port\n"
    "  --threads N    1 to 256; default 4\n"
    "  --limit SIZE   most memory for keys and values, such as 64M; default none\n"
    "Commands: GET, SET, DEL, DBSIZE, FLUSHALL, PING, ECHO, QUIT, and for the allocator:\n"
    "  INFO [json|prometheus]         its statistics\n"
    "  MEMORY PURGE                   give unused memory back\n"
    "  MEMORY COMPACT                 first move entries out of sparse memory\n"
    "  CONFIG SET profile_rate SIZE   sample allocations, such as every 512K; or off\n"
    "  MEMORY PROFILE                 a heap profile, for pprof\n";

typedef struct {
  size_t port, threads, limit;
} options;

/* Digits, and perhaps K, M or G. */
static size_t parse_value(const char *flag, const char *text, size_t least, size_t most) {
  static const char units[] = "KMG";
  char *end;
  errno = 0;
  size_t value = strtoul(text, &end, 10);
  const char *unit = *end ? strchr(units, toupper((unsigned char)*end)) : NULL;
  int shift = unit ? 10 * (int)(unit - units + 1) : 0;
  if (!isdigit((unsigned char)*text) || errno || end[unit != NULL] || value > most >> shift ||
      value << shift < least) {
    fprintf(stderr, "kv_server: bad value \"%s\" for %s\n%s", text, flag, usage);
    exit(2);
  }
  return value << shift;
}

static options parse_options(int argc, char **argv) {
  static const struct option flags[] = {{"port", required_argument, NULL, 'p'},
                                        {"threads", required_argument, NULL, 't'},
                                        {"limit", required_argument, NULL, 'l'},
                                        {"help", no_argument, NULL, 'h'},
                                        {0}};
  options o = {.port = 6380, .threads = 4};
  for (int flag; (flag = getopt_long(argc, argv, "h", flags, NULL)) != -1;) {
    if (flag == 'p') {
      o.port = parse_value("--port", optarg, 0, UINT16_MAX);
    } else if (flag == 't') {
      o.threads = parse_value("--threads", optarg, 1, MAX_THREADS);
    } else if (flag == 'l') {
      o.limit = parse_value("--limit", optarg, 0, SIZE_MAX);
    } else {
      fputs(usage, flag == 'h' ? stdout : stderr);
      exit(flag == 'h' ? 0 : 2);
    }
  }
  if (optind < argc) {
    fprintf(stderr, "kv_server: unexpected argument \"%s\"\n%s", argv[optind], usage);
    exit(2);
  }
  return o;
}

static _Noreturn void die(const char *what) {
  fprintf(stderr, "kv_server: %s: %s\n", what, strerror(errno));
  exit(1);
}

/* Sets `*port` to the one that was bound. */
static int listen_on_loopback(size_t *port) {
  struct sockaddr_in address = {.sin_family = AF_INET,
                                .sin_port = htons((uint16_t)*port),
                                .sin_addr = {htonl(INADDR_LOOPBACK)}};
  socklen_t size = sizeof address;
  int on = 1, listener = socket(AF_INET, SOCK_STREAM | SOCK_NONBLOCK, 0);
  if (listener < 0 || setsockopt(listener, SOL_SOCKET, SO_REUSEADDR, &on, sizeof on) ||
      setsockopt(listener, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on) || /* clients inherit it */
      bind(listener, (struct sockaddr *)&address, size) || listen(listener, SOMAXCONN) ||
      getsockname(listener, (struct sockaddr *)&address, &size)) {
    die("cannot listen");
  }
  *port = ntohs(address.sin_port);
  return listener;
}

/* Before any thread starts, so that all inherit the mask. */
static int catch_stop_signals(void) {
  sigset_t set;
  sigemptyset(&set);
  sigaddset(&set, SIGTERM);
  sigaddset(&set, SIGINT);
  pthread_sigmask(SIG_BLOCK, &set, NULL);
  int signals = signalfd(-1, &set, 0);
  if (signals < 0) die("cannot catch signals");
  return signals;
}

static void accept_until_signal(int listener, int signals, worker *workers, size_t count) {
  struct pollfd waits[] = {{signals, POLLIN, 0}, {listener, POLLIN, 0}};
  for (size_t turn = 0; poll(waits, 2, -1) < 0 || !waits[0].revents;) {
    int client = accept4(listener, NULL, NULL, SOCK_NONBLOCK);
    if (client >= 0) {
      worker_give(&workers[turn++ % count], client);
    } else if (errno != EAGAIN) {
      poll(waits, 1, ACCEPT_RETRY_MS); /* out of descriptors, most likely: do not spin */
    }
  }
}

int main(int argc, char **argv) {
  static worker workers[MAX_THREADS];
  options o = parse_options(argc, argv);
  int signals = catch_stop_signals();
  if (!memory_start(o.limit)) return 1;
  store_start();
  int listener = listen_on_loopback(&o.port);
  for (size_t i = 0; i < o.threads; i++) {
    if (!worker_start(&workers[i])) die("cannot start a thread");
  }
  printf("listening on 127.0.0.1:%zu\n", o.port);
  fflush(stdout);

  accept_until_signal(listener, signals, workers, o.threads);

  for (size_t i = 0; i < o.threads; i++) worker_stop(&workers[i]);
  store_clear();
  memory_stop();
  return 0;
}
