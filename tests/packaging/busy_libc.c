/* Threads start, end and free what the C library allocated for them, while the main thread forks.
 */
#include <pthread.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#include "tests/support/require.h"

enum { ROUNDS = 20, THREADS = 3, CALLS = 300 };

static pthread_key_t key;

static void *work(void *unused) {
  REQUIRE(pthread_setspecific(key, strdup("freed when the thread ends")) == 0);
  for (int i = 1; i <= CALLS; i++) {
    char *text = NULL;
    int width = i % 100 ? i * 7 : i * 3000;
    REQUIRE(asprintf(&text, "%*d", width, i % 10) == width);
    char *copy = strndup(text, (size_t)width);
    REQUIRE(copy && copy[width - 1] == '0' + i % 10);
    free(text);
    free(copy);
  }
  return unused;
}

int main(void) {
  REQUIRE(pthread_key_create(&key, free) == 0);
  for (int round = 0; round < ROUNDS; round++) {
    pthread_t threads[THREADS];
    for (int t = 0; t < THREADS; t++) REQUIRE(pthread_create(&threads[t], NULL, work, NULL) == 0);
    pid_t child = fork();
    if (child == 0) _exit(work(NULL) != NULL);
    int status;
    REQUIRE(child > 0 && waitpid(child, &status, 0) == child && status == 0);
    for (int t = 0; t < THREADS; t++) REQUIRE(pthread_join(threads[t], NULL) == 0);
  }
  return 0;
}
