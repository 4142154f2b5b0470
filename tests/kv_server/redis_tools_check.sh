#!/bin/bash
# Debian's redis-cli and redis-benchmark can drive the example server.
set -euo pipefail
# shellcheck source=tools/common.sh
source "$(dirname "$0")/../../tools/common.sh"
need_packages "${BUILD_PACKAGES[@]}" redis-tools
trap 'echo "$0:$LINENO: failed: $BASH_COMMAND" >&2' ERR

run_bazel build --noshow_progress --show_result=0 //docs/examples:kv_server
coproc SERVER { exec "$(run_bazel info bazel-bin)/docs/examples/kv_server" --port 0 --threads 3; }
server=$!
trap 'kill "$server"' EXIT
read -r -t 60 banner <&"${SERVER[0]}"
address=(-h 127.0.0.1 -p "${banner##*:}")

report=$(timeout 60 redis-benchmark "${address[@]}" -n 20000 -c 8 -P 16 -r 100 -d 200 \
  -t ping,set,get --csv 2>&1)
[[ $report == *'"PING_INLINE"'*'"SET"'*'"GET"'* && $report != *WARNING* ]]
[[ $(redis-cli "${address[@]}" dbsize) == 100 ]]
[[ $(redis-cli "${address[@]}" set greeting 'hello there') == OK ]]
[[ $(redis-cli "${address[@]}" get greeting) == 'hello there' ]]
[[ $(redis-cli "${address[@]}" info) == *in_use* ]]
