"""The command's entry point, its exit statuses and its log.

Each command has a module of its name here. Those import nothing heavy at the top, so that
``--help`` is quick and works without numpy.
"""

from __future__ import annotations

import argparse
import logging
import os
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module
from typing import NoReturn

from commspark import __version__
from commspark.cli.parser import Parser, guess
from commspark.errors import OUT_OF_MEMORY, GateError, InputError, IntegrityError, SetupError
from commspark.progress import above_the_bar

# Each is a module here, with add_arguments(parser) and run(args).
_COMMANDS = {
    "detect": "Find the communities of a graph.",
    "scan": "Print, as CSV, what a range of resolutions would give.",
    "score": "Measure a membership on a graph, and print the scores as JSON.",
    "report": "Describe a membership in one offline HTML page.",
    "estimate": "Print, as JSON, the engine, blocks, memory and scratch space that detect needs.",
    "generate": "Write a benchmark graph and its planted communities.",
}
_EXAMPLE = "commspark detect edges.csv -o membership.csv"
_LONGEST_MESSAGE = 600

log = logging.getLogger("commspark")


def run() -> None:
    """Run the command in ``sys.argv``. This is the entry point of ``commspark``.

    On success it returns rather than exits, since Databricks takes any exit for a failure.
    """
    if status := main():
        raise SystemExit(status)


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command. The status is 0, 2 for bad input or options, or 1 for anything else."""
    verbose = False
    try:
        args = _parse(list(sys.argv[1:] if argv is None else argv))
        verbose = args.verbose
        with _logging(args.quiet, verbose):
            args.run(args)
    except SystemExit as stop:  # from argparse, after --help or --version
        return int(stop.code or 0)
    except InputError as error:
        return _fail(str(error), 2, is_final=True)
    except (GateError, IntegrityError, SetupError) as error:
        return _fail(str(error), 1, is_final=not isinstance(error, IntegrityError))
    except KeyboardInterrupt:
        return _fail("Interrupted.", 1)
    except Exception as error:
        if verbose:
            import traceback

            traceback.print_exc()
        return _fail(_unexpected_error_text(error), 1)
    return 0


def _parse(argv: list[str]) -> argparse.Namespace:
    if argv[:1] == ["help"]:
        argv = [*argv[1:], "--help"]
    if not argv or argv[0] not in _COMMANDS:
        _without_command(argv)
    name, rest = argv[0], argv[1:]
    command = import_module(f"commspark.cli.{name}")
    parser = Parser(prog=f"commspark {name}", description=_COMMANDS[name])
    command.add_arguments(parser)
    parser.set_defaults(run=command.run)
    return parser.parse(rest)


def _without_command(argv: list[str]) -> NoReturn:
    """Handle arguments that start with no command: print the help or the version, or refuse."""
    overview = _overview()
    if not argv:
        overview.print_help(sys.stderr)
    elif not argv[0].startswith("-"):
        raise InputError(
            f"There is no command {argv[0]}{guess(argv[0], _COMMANDS)}. "
            f"Start with one of: {', '.join(_COMMANDS)}."
        )
    else:
        overview.parse_known_args([word for word in argv if word.startswith("-")])
    raise InputError(f"Give a COMMAND first, as in: {_EXAMPLE}")


def _overview() -> Parser:
    parser = Parser(
        prog="commspark",
        description="Community detection for graphs of any size, on Spark or on one machine.",
        epilog=f"Start with: {_EXAMPLE}",
    )
    parser.add_argument("--version", action="version", version=f"commspark {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND")
    for name, about in _COMMANDS.items():
        commands.add_parser(name, help=about)
    return parser


class _ElapsedTimeFormatter(logging.Formatter):
    def __init__(self) -> None:
        super().__init__()
        self._start = time.time()

    def format(self, record: logging.LogRecord) -> str:
        kind = "warning: " if record.levelno >= logging.WARNING else ""
        return f"[{record.created - self._start:6.1f}s] {kind}{record.getMessage()}"


class _HandlerAboveTheBar(logging.StreamHandler):
    def emit(self, record: logging.LogRecord) -> None:
        with above_the_bar():
            super().emit(record)


@contextmanager
def _logging(quiet: bool, verbose: bool) -> Iterator[None]:
    handler = _HandlerAboveTheBar(sys.stderr)
    handler.setFormatter(_ElapsedTimeFormatter())
    level, propagate = log.level, log.propagate
    log.addHandler(handler)
    log.setLevel(logging.WARNING if quiet else logging.DEBUG if verbose else logging.INFO)
    log.propagate = False  # a notebook's own handler would print each line again
    try:
        yield
    finally:
        log.removeHandler(handler)
        log.setLevel(level)
        log.propagate = propagate


def _unexpected_error_text(error: Exception) -> str:
    if isinstance(error, MemoryError):
        return OUT_OF_MEMORY
    if isinstance(error, OSError):
        return f"A file could not be read or written: {error}"
    # Spark's messages carry whole stack traces, whose frames are the indented lines.
    lines = [line for line in str(error).splitlines() if line.strip() and not line[0].isspace()]
    text = " ".join(line for line in lines if not line.startswith("Traceback"))
    return f"{type(error).__name__}: {text[:_LONGEST_MESSAGE]}\n--verbose shows where it happened."


def _fail(message: str, status: int, is_final: bool = False) -> int:
    """Report a failure. ``is_final`` says that the same command would fail again."""
    line = f"commspark: error: {message}"
    print(line, file=sys.stderr, flush=True)
    if {"CONTAINER_ID", "PYSPARK_GATEWAY_PORT"} <= os.environ.keys():  # spark-submit, within YARN
        from commspark.spark.runtime.yarn import fail_application

        fail_application(line, status, is_final)
    return status
