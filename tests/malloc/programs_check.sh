#!/bin/bash
# Real programs give the same output preloaded as on glibc.
set -euo pipefail
# shellcheck source=tests/packaging/installed.sh
source "$(dirname "$0")/../packaging/installed.sh"
need_packages git python3 sqlite3

run_sqlite() {
  sqlite3 :memory: "
    create table t as with recursive n(i) as (select 1 union all select i + 1 from n limit 50000)
      select i, printf('%.*c', i * 7919 % 300, 'x') || i as text from n;
    create index by_text on t(text);
    delete from t where i % 3 = 0;
    select length(text) / 20, count(*), hex(sha3(group_concat(text))) from t group by 1;"
}

run_git() {
  export GIT_CONFIG_GLOBAL=/dev/null GIT_CONFIG_NOSYSTEM=1
  git init -q .
  cp -r "$TIERALLOC_ROOT/lib" .
  git add .
  git -c user.name=test -c user.email= commit -qm test
  git -c pack.threads=4 gc -q --aggressive
  git fsck --strict
  git grep --threads=4 -c tier_
  git rev-parse 'HEAD^{tree}'
}

run_gcc() {
  gcc -O2 -S -I"$prefix/include" "$TIERALLOC_ROOT/tests/packaging/consumer/threaded.c" -o -
}

run_python() {
  PYTHONMALLOC=malloc /usr/bin/python3 - <<'END'
import concurrent.futures, hashlib, json, subprocess

def work(seed):
    text = json.dumps({str(i): [seed] * (i % 50) for i in range(2000)})
    echoed = subprocess.run(["cat"], input=text.encode(), capture_output=True, check=True).stdout
    return hashlib.sha256(repr(json.loads(echoed)).encode()).hexdigest()

with concurrent.futures.ThreadPoolExecutor(4) as pool:
    print(*pool.map(work, range(12)), sep="\n")
END
}

same_output() {
  mkdir "$1" "$1/glibc" "$1/preloaded"
  (cd "$1/glibc"; "$1") >"$1/expected"
  (cd "$1/preloaded"; LD_PRELOAD=$preload TIERALLOC_STATS_AT_EXIT=on "$1") >"$1/got" 2>"$1/stats"
  [[ -s $1/expected ]]
  diff "$1/expected" "$1/got"
  grep -q 'tieralloc heap "default"' "$1/stats"
}

for program in run_sqlite run_git run_gcc run_python; do verify same_output $program; done
report_tally
