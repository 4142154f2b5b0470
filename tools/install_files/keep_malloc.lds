/* GNU ld script, installed as libtieralloc_keep_malloc.so for builds that take only the -l flags of
 * tieralloc-malloc.pc. */
EXTERN(tier_keep_malloc)
INPUT(libtieralloc_keep_malloc.a)
