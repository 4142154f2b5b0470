/* A library that loads, and has no malloc. */
int no_malloc;
