/* A thread that serves its share of the connections. */
#ifndef KV_SERVER_WORKER_H
#define KV_SERVER_WORKER_H

#include <pthread.h>
#include <stdbool.h>

typedef struct {
  pthread_t thread;
  int epoll;
  int inbox[2];                   /* a pipe of new sockets; its end stops the thread */
  struct connection *connections; /* only the thread touches these */
} worker;

/* False with errno set. */
bool worker_start(worker *w);

/* The worker takes over this non-blocking socket. */
void worker_give(worker *w, int socket);

/* Closes its connections and waits for it. */
void worker_stop(worker *w);

#endif
