#!/bin/bash
# A user's project builds from the unpacked packages, and from a git URL.
set -euo pipefail
# shellcheck source=tests/packaging/installed.sh
source "$(dirname "$0")/installed.sh"
# shellcheck source=tools/packaging/version.sh
source "$TIERALLOC_ROOT/tools/packaging/version.sh"
need_packages cmake git pkgconf

cp -r "$TIERALLOC_ROOT/tests/packaging/consumer" .

runs_threads() { [[ $("$@") == "$VERSION $VERSION $VERSION" ]]; }

packages_unpack() {
  quietly "$TIERALLOC_ROOT/tools/package" packages
  [[ $(dpkg-deb --field packages/*.deb Version) == "$VERSION" ]]
  dpkg-deb --raw-extract packages/*.deb deb
  (cd deb && md5sum --quiet -c DEBIAN/md5sums)
  mkdir tarball
  tar -C tarball --strip-components=1 -xf packages/tieralloc-"$VERSION"-*.tar.gz
  diff -r --no-dereference "$prefix" tarball
  gunzip deb/usr/share/man/man3/tieralloc.3.gz
  diff -r --no-dereference "$prefix" deb/usr
}

through_pkg_config() {
  local flags
  export PKG_CONFIG_LIBDIR=$scratch/deb/usr/lib/pkgconfig LD_LIBRARY_PATH=$scratch/deb/usr/lib
  [[ $(pkg-config --modversion tieralloc) == "$VERSION" ]]
  read -ra flags < <(pkg-config --cflags --libs tieralloc)
  gcc consumer/threaded.c "${flags[@]}" -o threaded
  runs_threads ./threaded
  read -ra flags < <(pkg-config --cflags --libs tieralloc-malloc)
  gcc -Wl,--as-needed consumer/unaware.c "${flags[@]}" -o unaware
  allocates_from_tieralloc ./unaware
  gcc -static consumer/unaware.c "${flags[@]}" -o unaware
  allocates_from_tieralloc ./unaware
}

through_cmake() {
  local target
  LDFLAGS=-Wl,--as-needed quietly cmake -S consumer -B built -DVERSION="$VERSION" \
    -DCMAKE_PREFIX_PATH="$scratch/tarball"
  quietly cmake --build built --parallel "$(nproc)"
  for target in tieralloc tieralloc_static; do
    runs_threads "built/threaded_$target"
    built/unaware_$target
    fails_with '^$' allocates_from_tieralloc "built/unaware_$target"
  done
  for target in malloc malloc_static; do
    runs_threads "built/threaded_$target"
    allocates_from_tieralloc "built/unaware_$target"
  done
}

# The repository has no tests or benchmarks, so the build can need nothing of theirs. The workspace
# is the one in the manual.
through_bazel() {
  local name offline=()
  mkdir origin
  cp -r "$TIERALLOC_ROOT"/{BUILD,WORKSPACE,include,lib} origin
  git -C origin init -q
  git -C origin add .
  git -C origin -c user.name=test -c user.email= -c commit.gpgsign=false commit -qm test
  sed -n '/^load(.*git_repository/,/^)/p' "$TIERALLOC_ROOT/docs/install.md" |
    sed "s|<URL>|file://$scratch/origin|; s|<COMMIT>|$(git -C origin rev-parse HEAD)|" \
      >consumer/WORKSPACE
  mv consumer/BUILD.in consumer/BUILD
  for name in rules_cc rules_java remote_coverage_tools; do
    offline+=("--override_repository=$name=$TIERALLOC_ROOT/tools/bazel/$name")
  done
  cd consumer
  quietly bazel --batch --output_base="$scratch/bazel" build "${offline[@]}" \
    --spawn_strategy=local //:threaded //:unaware
  runs_threads bazel-bin/threaded
  allocates_from_tieralloc bazel-bin/unaware
}

verify packages_unpack
verify through_pkg_config
verify through_cmake
verify through_bazel
chmod -R u+w "$scratch" # Bazel's output is read-only
report_tally
