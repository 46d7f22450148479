"""Check the laws on fresh seeds for some minutes, or on the seeds given, and print the counts."""

import argparse
import contextlib
import itertools
import logging
import random
import sys
import tempfile
import time
import traceback
import warnings
from collections import Counter
from pathlib import Path

from tests.laws import laws
from tests.laws.draw import draw
from tests.laws.engines import Engine
from tests.sessions import SESSIONS, SETTINGS

_ONE_LARGE_IN = {False: 2000, True: 20}  # fresh seeds, on one node and on Spark
_NO_COMPILING = {"spark.sql.codegen.wholeStage": "false"}  # the queries are too short to repay it


def parse():
    parser = argparse.ArgumentParser("python -m tests.laws", description=__doc__)
    parser.add_argument("--spark", action="store_true", help="run on Spark, not on one node")
    parser.add_argument("--minutes", type=float, default=1, help="for how long (default: 1)")
    parser.add_argument("--seeds", type=int, nargs="+", help="run these, not fresh ones")
    parser.add_argument("--large", action="store_true", help="draw only large graphs")
    return parser.parse_args()


def fresh_cases(args):
    first, end = random.SystemRandom().randrange(10**9), time.monotonic() + 60 * args.minutes
    print(f"The seeds count up from {first}.", flush=True)
    for seed in itertools.takewhile(lambda _: time.monotonic() < end, itertools.count(first)):
        yield draw(seed, args.spark, args.large or seed % _ONE_LARGE_IN[args.spark] == 0)


def run(cases, spark, passed, broken):
    for case in cases:
        if spark:
            print(f"{time.strftime('%X')} seed {case.seed}, {case}", flush=True)
        with tempfile.TemporaryDirectory() as folder:
            try:
                laws.check(Engine(Path(folder), spark, thorough=True), case, passed)
            except laws.Broken as error:
                broken[error.number] += 1
                traceback.print_exc(file=sys.stdout)
                print(flush=True)
        passed.update({"cases": 1, "large cases": int(case.large)})


def main():
    args, started, passed, broken = parse(), time.monotonic(), Counter(), Counter()
    logging.getLogger("commspark").setLevel(logging.ERROR)
    warnings.simplefilter("ignore", FutureWarning)
    given = [draw(seed, args.spark, args.large) for seed in args.seeds or ()]
    with contextlib.ExitStack() as stack, contextlib.suppress(KeyboardInterrupt):
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        settings = {**SETTINGS, **_NO_COMPILING, "spark.sql.warehouse.dir": str(folder)}
        spark = stack.enter_context(SESSIONS["classic"](settings, folder)) if args.spark else None
        run(given or fresh_cases(args), spark, passed, broken)
    counts = ", ".join(f"{passed[name]:,} {name}" for name in ("cases", "large cases", "cures"))
    print(f"In {(time.monotonic() - started) / 60:.1f} minutes: {counts}.")
    for number, law in sorted(laws.LAWS.items()):
        name = law.check.__name__.replace("_", " ")
        print(f"Law {number}: {passed[number]:7,} held, {broken[number]:4,} broken ({name})")
    return 1 if broken else 0


if __name__ == "__main__":
    sys.exit(main())
