#include "kv_server_worker.h"

#include <errno.h>
#include <sys/epoll.h>
#include <sys/socket.h>
#include <unistd.h>

#include "kv_server_commands.h"
#include "kv_server_memory.h"

enum {
  READ_SIZE = 16 << 10,
  MAX_EVENTS = 64,
  MAX_UNSENT = 64 << 10 /* past this, a client's requests wait until it has read its replies */
};

typedef struct connection {
  struct connection *next, **link; /* `link` points at this connection */
  int socket;
  uint32_t awaited; /* EPOLLOUT while there are replies to send, else EPOLLIN */
  bool closing;     /* once the replies are sent */
  buffer in, out;
  size_t sent; /* the bytes of `out` that have gone */
} connection;

static void connection_close(connection *c) {
  *c->link = c->next;
  if (c->next) c->next->link = c->link;
  close(c->socket);
  buffer_free(&c->in);
  buffer_free(&c->out);
  io_free(c, sizeof *c);
}

static void connection_open(worker *w, int socket) {
  connection *c = io_realloc(NULL, 0, sizeof *c);
  struct epoll_event event = {EPOLLIN, {.ptr = c}};
  if (!c || epoll_ctl(w->epoll, EPOLL_CTL_ADD, socket, &event) != 0) {
    io_free(c, sizeof *c);
    close(socket);
    return;
  }
  *c = (connection){
      .next = w->connections, .link = &w->connections, .socket = socket, .awaited = EPOLLIN};
  if (c->next) c->next->link = &c->next;
  w->connections = c;
}

static bool receive(connection *c) {
  char *room = buffer_reserve(&c->in, READ_SIZE);
  if (!room) return false;
  ssize_t n = recv(c->socket, room, c->in.capacity - c->in.size, 0);
  if (n > 0) c->in.size += (size_t)n;
  return n > 0 || (n < 0 && errno == EAGAIN);
}

static void answer(connection *c) {
  size_t done = 0;
  while (!c->closing && done < c->in.size && c->out.size < MAX_UNSENT) {
    request r;
    parse_result result = parse_request((slice){c->in.data + done, c->in.size - done}, &r);
    if (result == PARSE_INCOMPLETE) break;
    if (result == PARSE_MALFORMED) {
      reply_line(&c->out, "-ERR Protocol error: the request is malformed or too large");
      c->closing = true;
      break;
    }
    c->closing = !run_command(&r, &c->out);
    done += r.size;
  }
  buffer_consume(&c->in, done);
}

static bool await(worker *w, connection *c, uint32_t events) {
  if (c->awaited == events) return true;
  c->awaited = events;
  return !epoll_ctl(w->epoll, EPOLL_CTL_MOD, c->socket, &(struct epoll_event){events, {.ptr = c}});
}

/* False when the connection is over. */
static bool serve(worker *w, connection *c) {
  if (c->awaited == EPOLLIN && !receive(c)) return false;
  for (;;) {
    answer(c);
    if (c->out.failed) return false;
    if (c->out.size == 0) return !c->closing && await(w, c, EPOLLIN);
    ssize_t n = send(c->socket, c->out.data + c->sent, c->out.size - c->sent, MSG_NOSIGNAL);
    if (n < 0) return errno == EAGAIN && await(w, c, EPOLLOUT);
    c->sent += (size_t)n;
    if (c->sent == c->out.size) {
      buffer_consume(&c->out, c->sent);
      c->sent = 0;
    }
  }
}

static void *run(void *argument) {
  worker *w = argument;
  for (bool running = true; running;) {
    struct epoll_event events[MAX_EVENTS];
    int count = epoll_wait(w->epoll, events, MAX_EVENTS, -1);
    for (int i = 0; i < count; i++) {
      connection *c = events[i].data.ptr;
      int socket;
      if (c) {
        if (!serve(w, c)) connection_close(c);
      } else if (read(w->inbox[0], &socket, sizeof socket) == sizeof socket) {
        connection_open(w, socket);
      } else {
        running = false;
      }
    }
  }
  for (connection *c = w->connections, *next; c; c = next) {
    next = c->next;
    connection_close(c);
  }
  return NULL;
}

bool worker_start(worker *w) {
  *w = (worker){.epoll = epoll_create1(0)};
  struct epoll_event event = {EPOLLIN, {.ptr = NULL}};
  if (w->epoll < 0 || pipe(w->inbox) || epoll_ctl(w->epoll, EPOLL_CTL_ADD, w->inbox[0], &event)) {
    return false;
  }
  int error = pthread_create(&w->thread, NULL, run, w);
  errno = error;
  return error == 0;
}

void worker_give(worker *w, int socket) {
  if (write(w->inbox[1], &socket, sizeof socket) != sizeof socket) close(socket);
}

void worker_stop(worker *w) {
  close(w->inbox[1]);
  pthread_join(w->thread, NULL);
  close(w->inbox[0]);
  close(w->epoll);
}
