/* GoogleTest cases written in C, because the layers' headers are C only. */
#ifndef TESTS_LAYERS_LAYER_TEST_H
#define TESTS_LAYERS_LAYER_TEST_H

#ifdef __cplusplus
extern "C" {
#endif

void layer_test_register(const char *suite, const char *name, const char *file, int line,
                         void (*body)(void));
void layer_test_fail(const char *file, int line, const char *condition);
void layer_test_skip(const char *why);
/* Runs `body` in a child, which must die with `message` on stderr. */
void layer_test_expect_death(void (*body)(void), const char *message);

#ifdef __cplusplus
}
#endif

#define LAYER_TEST(suite, name) \
  static void suite##_##name(void); \
  __attribute__((constructor)) static void register_##suite##_##name(void) { \
    layer_test_register(#suite, #name, __FILE__, __LINE__, suite##_##name); \
  } \
  static void suite##_##name(void)

/* Fails the test and leaves the function. */
#define CHECK(condition) \
  do { \
    if (!(condition)) { \
      layer_test_fail(__FILE__, __LINE__, #condition); \
      return; \
    } \
  } while (0)

#endif
