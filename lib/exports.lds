/* The version node changes with the soname and TIER_LAYOUT_. Everything else that is not public is
 * hidden already. malloc and the operators have no version, so that they replace any. */
TIERALLOC_1 {
  global: tier_*;
  local: __bss_start*; _edata*; _end*; /* patterns, since not every linker defines them */
};
