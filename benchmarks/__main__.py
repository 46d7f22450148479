"""Run commspark and its peers on the same graphs, and write JSON, tables and a plot."""

from __future__ import annotations

import argparse
import sys
import traceback
from pathlib import Path
from time import perf_counter

from benchmarks import figures, graphs, report
from benchmarks.results import Results
from benchmarks.suites import SUITES
from benchmarks.worker import FAILED


def _arguments(argv: list[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    add = parser.add_argument
    add("suites", nargs="*", metavar="SUITE", help=f"{', '.join(SUITES)} (default: all)")
    add("--graphs", metavar="A,B", help="public graphs, or generated ones such as lfr-5M or hub-1M")
    add("--conf", action="append", default=[], metavar="KEY=VALUE", help="a Spark setting")
    add("-o", "--output", type=Path, help="the folder of results (default: out/benchmarks)")
    add("--smoke", action="store_true", help="try the suites on tiny graphs, in out/smoke")
    add("--no-run", action="store_true", help="only report the results that are saved")
    add("--publish", action="store_true", help="also put the results in the manual")
    args = parser.parse_args(argv)
    args.graphs = args.graphs.split(",") if args.graphs else []
    args.output = args.output or graphs.ROOT / "out" / ("smoke" if args.smoke else "benchmarks")
    for name in set(args.suites) - set(SUITES):
        parser.error(f"There is no suite {name}. Use one of: {', '.join(SUITES)}.")
    for name in args.graphs:
        if not graphs.exists(name):
            parser.error(f"There is no graph {name}. Is it in a folder of $COMMSPARK_DATA?")
    if not all("=" in pair for pair in args.conf):
        parser.error("--conf takes KEY=VALUE.")
    if args.smoke and args.publish:
        parser.error("A smoke run's figures mean nothing, so they cannot be published.")
    return args


def _say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def _run(name: str, args: argparse.Namespace, results: Results) -> bool:
    """Run a suite, and say whether it was free of failures. A time-out is a result."""
    suite, start, sound = SUITES[name], perf_counter(), True
    names = args.graphs or (suite.SMOKE_GRAPHS if args.smoke else suite.GRAPHS)
    results.forget(name, names)
    try:
        for row in suite.measure(names, dict(pair.split("=", 1) for pair in args.conf)):
            results.add(name, row)
            sound &= row["status"] != FAILED
            outcome = f"{figures.seconds(row)} {figures.score(row)} {row.get('ari', '')}"
            _say(f"{name}: {row['graph']}, {row['method']}: {outcome}")
    except Exception:  # the suites after it still run
        traceback.print_exc()
        sound = False
    _say(f"{name} took {perf_counter() - start:.0f} s")
    return sound


def main(argv: list[str] | None = None) -> int:
    args = _arguments(argv)
    if not graphs.recorded():
        _say("No public graphs: only generated ones are used. Set COMMSPARK_DATA to find them.")
    args.output.mkdir(parents=True, exist_ok=True)
    results = Results(args.output)
    names = [] if args.no_run else args.suites or SUITES
    failed = [name for name in names if not _run(name, args, results)]
    print(report.write(results.suites, args.output).read_text("utf-8"))
    if args.publish:
        report.publish(results.suites)
    _say(f"The results are in {args.output}")
    if failed:
        _say(f"These suites had failures: {', '.join(failed)}")
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
