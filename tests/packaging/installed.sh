# shellcheck shell=bash
# Sourced by the checks that use tieralloc as it is installed. It installs into $prefix, and enters
# a scratch directory outside the checkout.

# shellcheck source=tests/packaging/scratch.sh
source "$(dirname "${BASH_SOURCE[0]}")/scratch.sh"

prefix=$scratch/prefix
# shellcheck disable=SC2034
{
  preload=$prefix/lib/libtieralloc_malloc.so
  shared=(-L"$prefix/lib" "-Wl,-rpath,$prefix/lib")
  compile=(-Wall -Wextra -Werror -pthread -I"$prefix/include" -iquote "$TIERALLOC_ROOT")
}
DESTDIR='' quietly "$TIERALLOC_ROOT/tools/install" "$prefix"
