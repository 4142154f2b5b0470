#!/usr/bin/env bash
# prepare.sh [PACKAGE | //TARGET]...
# Installs the packages that are lacking. Given targets, builds them and prints Bazel's output
# directory.
set -euo pipefail

# shellcheck source=tools/common.sh
source "$(dirname "${BASH_SOURCE[0]}")/../tools/common.sh"

packages=() targets=()
for word in "$@"; do
  if [[ $word == //* ]]; then targets+=("$word"); else packages+=("$word"); fi
done
if ((${#targets[@]} == 0)); then
  need_packages "${packages[@]}"
  exit
fi
need_packages "${BUILD_PACKAGES[@]}" "${packages[@]}"
run_bazel build --show_result=0 "${targets[@]}" >&2
run_bazel info bazel-bin
