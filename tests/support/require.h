/* An assertion for C, for child processes and for code without GoogleTest. It is never off. */
#ifndef TESTS_SUPPORT_REQUIRE_H
#define TESTS_SUPPORT_REQUIRE_H

#include <stdio.h>
#include <stdlib.h>

#define REQUIRE(condition) \
  do { \
    if (!(condition)) { \
      fprintf(stderr, "%s:%d: failed: %s\n", __FILE__, __LINE__, #condition); \
      abort(); \
    } \
  } while (0)

#define REQUIRE_AT_MOST(value, bound) \
  do { \
    long long value_ = (long long)(value), bound_ = (long long)(bound); \
    if (value_ > bound_) { \
      fprintf(stderr, "%s:%d: failed: %s is %lld, over %lld\n", __FILE__, __LINE__, #value, \
              value_, bound_); \
      abort(); \
    } \
  } while (0)

#endif
