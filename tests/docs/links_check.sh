#!/bin/bash
# Usage: tests/docs/links_check.sh
# Every relative link in the checkout's Markdown leads to a file, and every anchor to a heading.
set -euo pipefail
# shellcheck source=tests/packaging/scratch.sh
source "$(dirname "$0")/../packaging/scratch.sh"
need_packages python3

links() { python3 "$TIERALLOC_ROOT/tests/docs/links.py" "$@"; }

broken_links_are_found() {
  local link
  printf '# A b\n[good](page.md#a-b)\n' >page.md
  links page.md
  for link in '[x](gone.md)' '[x](#gone)' '[x](page.md#gone)' $'[x]\n(page.md)' '[x]: gone.md'; do
    echo "$link" >bad.md
    if links bad.md 2>said; then return 1; fi
    grep -q '^bad.md:1: ' said
  done
}

links_of_the_manual_resolve() {
  local pages
  cd "$TIERALLOC_ROOT"
  mapfile -t pages < <(find . -name '*.md' -not -path '*/.*' -not -path '*/target/*')
  ((${#pages[@]}))
  links "${pages[@]}"
}

verify broken_links_are_found
verify links_of_the_manual_resolve
report_tally
