# shellcheck shell=bash
# Sourced after tools/common.sh: sets VERSION from the header, the one place that holds it.

VERSION=$(sed -n 's/^#define TIER_VERSION "\(.*\)"$/\1/p' \
  "$TIERALLOC_ROOT/include/tieralloc/tieralloc.h")
[[ -n $VERSION ]] || { echo "tieralloc.h does not define TIER_VERSION" >&2 && exit 1; }
