#!/usr/bin/env bash
# Set everything up, then run the whole distributed job on embedded Spark, on a generated graph.
# Usage: scripts/demo.sh [FOLDER]   (default: out/demo)
source "$(dirname "$0")/common.sh"
need_java
set_up spark
out=${1:-$root/out/demo}
mkdir -p "$out"
cd "$out"

show() { printf '\n$ %s\n' "$*" && "$@"; }

show commspark generate lfr --vertices 10000 -o edges.parquet --truth planted.csv --overwrite
# So small a graph would go straight to one node: the low limit makes Spark do the work.
show commspark detect edges.parquet -o membership.csv --resolution auto --communities communities.tsv \
    --summary summary.json --engine spark --local-edge-limit 30000 --effort fast --overwrite
show head -n 6 communities.tsv

# Modularity depends on the resolution, and score would otherwise measure it at resolution 1.
resolution=$(python -c 'import json; print(json.load(open("summary.json"))["resolution"])')
printf '\n%s\n' "detect chose the resolution $resolution. At that one, score finds the same modularity."
show commspark score edges.parquet membership.csv --truth planted.csv --resolution "$resolution"

echo
echo "ari and nmi compare what was found with the planted communities; 1 is a perfect match."
echo "cpm, f, f2, m and r are other objectives, which this run did not try to raise."
echo "The files are in $PWD. To go on: source $root/.venv/bin/activate; commspark --help"
