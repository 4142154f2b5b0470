#!/bin/sh
# Runs one module of these tests on the system's Python, which sees Debian's matplotlib.
PYTHONPATH=benchmarks/tests:benchmarks exec /usr/bin/python3 -B -m unittest "$1"
