#!/bin/bash
# A few seeded seconds of each fuzzer.
exec "$(dirname "$0")/../../tools/fuzz" --quick
