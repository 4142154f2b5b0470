/* Usage: plugin_host PLUGIN TIMES
 * Loads, uses and unloads a plugin. The threads that used it exit only afterwards. This program
 * does not link the allocator itself. */
#include <dlfcn.h>
#include <limits.h>
#include <link.h>
#include <pthread.h>
#include <string.h>

#include "tests/support/require.h"
#include "tests/support/self.h"

enum { THREADS = 2 };

static pthread_barrier_t barrier;
static void (*work)(void);

static void *serve(void *unused) {
  for (pthread_barrier_wait(&barrier); work; pthread_barrier_wait(&barrier)) {
    work();
    pthread_barrier_wait(&barrier);
  }
  return unused;
}

static int count_free_keys(void) {
  static pthread_key_t keys[PTHREAD_KEYS_MAX];
  int count = 0;
  while (count < PTHREAD_KEYS_MAX && pthread_key_create(&keys[count], NULL) == 0) count++;
  for (int i = 0; i < count; i++) pthread_key_delete(keys[i]);
  return count;
}

static int add_tls_size(struct dl_phdr_info *module, size_t size, void *total) {
  (void)size;
  for (int i = 0; i < module->dlpi_phnum; i++) {
    if (module->dlpi_phdr[i].p_type == PT_TLS) *(size_t *)total += module->dlpi_phdr[i].p_memsz;
  }
  return 0;
}

static size_t tls_size(void) {
  size_t total = 0;
  dl_iterate_phdr(add_tls_size, &total);
  return total;
}

int main(int argc, char **argv) {
  REQUIRE(argc == 3);
  pthread_t threads[THREADS];
  pthread_barrier_init(&barrier, NULL, THREADS + 1);
  for (int i = 0; i < THREADS; i++) REQUIRE(pthread_create(&threads[i], NULL, serve, NULL) == 0);
  int keys = count_free_keys();
  size_t tls = tls_size();
  long rss = self_rss();

  for (long times = strtol(argv[2], NULL, 10); times > 0; times--) {
    void *plugin = dlopen(argv[1], RTLD_NOW);
    if (!plugin) fprintf(stderr, "%s\n", dlerror());
    REQUIRE(plugin && (work = (void (*)(void))dlsym(plugin, "plugin_work")));
    REQUIRE_AT_MOST(tls_size() - tls, 8 * sizeof(void *));
    pthread_barrier_wait(&barrier);
    pthread_barrier_wait(&barrier);
    REQUIRE(dlclose(plugin) == 0);
  }

  work = NULL;
  pthread_barrier_wait(&barrier);
  for (int i = 0; i < THREADS; i++) pthread_join(threads[i], NULL);
  REQUIRE_AT_MOST(keys - count_free_keys(), 1);
  REQUIRE_AT_MOST(self_rss() - rss, 4 * MiB);
  return 0;
}
