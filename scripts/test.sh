#!/usr/bin/env bash
# Set everything up, then run the tests. pytest gets every argument: --ci adds one real run each of
# Spark Connect, the oldest Python and Spark, and an installed wheel; --slow adds all the slow suites.
source "$(dirname "$0")/common.sh"
need_java
set_up test
cd "$root"
# Each process has a Spark session of its own, which mostly waits, so there is one for each core.
exec python -m pytest --numprocesses auto --maxprocesses 4 --dist worksteal "$@"
