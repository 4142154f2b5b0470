#!/bin/bash
# Usage: tests/malloc/programs_check.sh [CASE]...
# Real programs give the same output preloaded as on glibc. tests/hosts/cases.sh says how to choose
# the library and its settings.
set -euo pipefail
# shellcheck source=tests/hosts/cases.sh
source "$(dirname "$0")/../hosts/cases.sh"
need_packages build-essential git memcached python3 redis-server redis-tools sqlite3

# subject [VARIABLE=VALUE]... COMMAND...: the program under test. Its clients run on glibc.
subject() { "$allocator" TIERALLOC_STATS_AT_EXIT=on "$@"; }

run_sqlite() {
  subject sqlite3 :memory: "
    create table t as with recursive n(i) as (select 1 union all select i + 1 from n limit 50000)
      select i, printf('%.*c', i * 7919 % 300, 'x') || i as text from n;
    create index by_text on t(text);
    delete from t where i % 3 = 0;
    select length(text) / 20, count(*), hex(sha3(group_concat(text))) from t group by 1;"
}

run_git() {
  export GIT_CONFIG_GLOBAL=/dev/null GIT_CONFIG_NOSYSTEM=1
  subject git init -q .
  cp -r "$TIERALLOC_ROOT/lib" .
  subject git add .
  subject git -c user.name=test -c user.email= commit -qm test
  subject git -c pack.threads=4 gc -q --aggressive
  subject git fsck --strict
  subject git grep --threads=4 -c tier_
  subject git rev-parse 'HEAD^{tree}'
}

run_gcc() {
  subject gcc -O2 -S -I"$prefix/include" "$TIERALLOC_ROOT/tests/packaging/consumer/threaded.c" -o -
}

run_python() {
  subject PYTHONMALLOC=malloc /usr/bin/python3 - <<'END'
import concurrent.futures, hashlib, json, subprocess

def work(seed):
    text = json.dumps({str(i): [seed] * (i % 50) for i in range(2000)})
    echoed = subprocess.run(["cat"], input=text.encode(), capture_output=True, check=True).stdout
    return hashlib.sha256(repr(json.loads(echoed)).encode()).hexdigest()

with concurrent.futures.ThreadPoolExecutor(4) as pool:
    print(*pool.map(work, range(12)), sep="\n")
END
}

run_multiprocessing() {
  subject PYTHONMALLOC=malloc /usr/bin/python3 "$TIERALLOC_ROOT/tests/hosts/process_pools.py"
}

run_popen() {
  build pipes.c
  subject pipes
}

# serve COMMAND...: starts a server that listens on ./socket and writes ./pid.
serve() {
  subject "$@" >&2 &
  server=$!
  trap '[[ ! -s pid ]] || kill -KILL "$(<pid)"' EXIT
  until [[ -S socket && -s pid ]]; do
    kill -0 "$server"
    sleep 0.02
  done
}

stop_server() {
  kill -TERM "$(<pid)"
  trap - EXIT
  wait "$server"
}

redis() { redis-cli -e -s socket "$@"; }

# It saves from a forked child, and frees on other threads.
run_redis() {
  serve redis-server --port 0 --unixsocket socket --pidfile pid --save '' \
    --enable-debug-command yes --lazyfree-lazy-user-flush yes
  redis debug populate 40000 small 100
  redis debug populate 200 big 70000
  redis bgsave
  redis-benchmark -s socket -n 10000 -P 16 -c 8 -d 700 -t set,lpush,lpop,hset -q >&2
  redis del key:__rand_int__ mylist myhash # their values are random
  until [[ $(redis info persistence) == *rdb_bgsave_in_progress:0* ]]; do sleep 0.02; done
  redis debug digest
  redis flushall
  redis debug reload nosave
  redis debug digest
  redis dbsize
  stop_server
}

run_memcached() {
  serve memcached --unix-socket=socket --pidfile=pid --threads=4 --user="$(id -un)"
  /usr/bin/python3 "$TIERALLOC_ROOT/tests/hosts/memcached_client.py" socket
  stop_server
}

same_output() {
  mkdir glibc tieralloc
  for allocator in on_glibc on_tieralloc; do
    (
      cd "${allocator#on_}"
      "$1"
    ) 2>&1 >"$allocator" | tee "$allocator.stderr"
  done
  [[ -s on_glibc ]]
  diff on_glibc on_tieralloc
  grep -q 'tieralloc heap "default"' on_tieralloc.stderr
}

programs=(sqlite git gcc python multiprocessing popen redis memcached)
for program in "${programs[@]}"; do eval "with_$program() { same_output run_$program; }"; done
run_cases "${programs[@]/#/with_}"
