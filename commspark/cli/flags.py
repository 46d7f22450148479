"""The flags that the commands share, and the ``Request`` that their values are gathered into.

The flags of options are made from the specifications in ``Options`` and ``ReadOptions``. ``--help``
needs this module, so it imports nothing heavy.
"""

from __future__ import annotations

import argparse
from collections.abc import Iterable, Mapping
from dataclasses import Field, dataclass, field, fields
from typing import Any

from commspark.cli.parser import number_or_word
from commspark.errors import InputError
from commspark.options import AUTO, COLUMN_RULES, KINDS, PAIR_RULES, Options
from commspark.read.options import READING_FLAGS, Location, ReadOptions

OPTIONS = {option.name: option for option in fields(Options)}
_METAVARS = {int: "N", float: "X", str: "TEXT"}


@dataclass(frozen=True)
class EngineFlags:
    """The flags that choose the engine and set up Spark."""

    name: str = "auto"
    master: str | None = None
    settings: Mapping[str, str] = field(default_factory=dict)
    """The settings from ``--conf``. They apply only to a Spark session that we start."""
    verbose: bool = False


@dataclass(frozen=True)
class Request:
    """The inputs and options of a command that reads a graph."""

    edges: Location
    vertices: Location | None
    read_options: ReadOptions
    engine: EngineFlags
    keywords: Mapping[str, Any]
    """The options of the Python API that the user set."""
    pairs: Mapping[str, Location] = field(default_factory=dict)
    """Those of ``must_link`` and ``cannot_link`` that are given, by name."""

    @property
    def inputs(self) -> list[Location]:
        """The locations that the graph and its rules are read from."""
        return list(filter(None, (self.edges, self.vertices, *self.pairs.values())))

    @property
    def scratch_dir(self) -> str | None:
        return self.keywords.get("scratch_dir")

    @property
    def reading(self) -> ReadOptions:
        """How to read the edges: the reading options, with the kind of graph added."""
        return self.read_options.for_kind(self.input_options)

    @property
    def input_options(self) -> Options:
        """Those of the job's options that affect how its tables are read."""
        names = (*KINDS, *COLUMN_RULES, "skip_empty_ids", "scratch_dir")
        return Options.for_measuring({name: self.keywords.get(name) for name in names})


@dataclass(frozen=True)
class Outputs:
    """What ``detect`` writes."""

    membership: Location
    tables: Mapping[str, str]
    """A path for each further table of the result that is wanted, by its attribute's name."""
    export: str | None
    summary: str | None
    overwrite: bool
    spreadsheet_safe: bool


def flag_for(name: str) -> str:
    """Return an option's flag, such as ``--min-gain`` for ``min_gain``."""
    return "--" + name.replace("_", "-")


def _table(name: str) -> Location:
    return Location(name, is_table=True)


def add_location(group: Any, name: str, help: str, *short: str) -> None:
    """Add ``--NAME PATH`` and ``--NAME-table NAME``, either of which sets ``args.NAME``."""
    either = group.add_mutually_exclusive_group()
    either.add_argument(*short, flag_for(name), type=Location, metavar="PATH", help=help)
    add_table(either, name, "the same, in a table of Spark's catalogue")


def add_table(group: Any, name: str, help: str) -> None:
    group.add_argument(f"{flag_for(name)}-table", dest=name, type=_table, metavar="NAME", help=help)


def add_options(group: Any, names: Iterable[str]) -> None:
    for name in names:
        _add_option(group, OPTIONS[name])


def _add_option(group: Any, option: Field[Any]) -> None:
    """Add an option's flag. Its default is ``None``, so that we can tell whether it was given."""
    spec, flag = option.metadata["spec"], flag_for(option.name)
    text = spec.help.replace("%", "%%")
    if spec.kind is bool:
        # An option that is on in some places and off in others needs a flag for each.
        action = argparse.BooleanOptionalAction if option.name == "progress" else "store_true"
        group.add_argument(flag, action=action, default=None, help=text)
        return
    if spec.kind is tuple:
        group.add_argument(flag, action="append", metavar="COLUMN", help=f"{text}; may be repeated")
        return
    text += "" if option.default is None else f" (default: {option.default})"
    metavar = "PATH" if option.name.endswith("_dir") else _METAVARS[spec.kind]
    choices = {"choices": spec.choices} if spec.choices else {"metavar": metavar}
    group.add_argument(flag, type=number_or_word if spec.words else spec.kind, help=text, **choices)


def add_input(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "input_path", nargs="?", metavar="INPUT", help="the edges: a file, folder, glob or URI"
    )
    group = parser.add_argument_group("input")
    add_table(group, "input", "read the edges from a table of Spark's catalogue instead")
    add_location(group, "vertices", "a list of ids, to keep as vertices even if they have no edge")
    group.add_argument(
        "--src",
        metavar="COLUMN",
        help="one end of an edge, by name or by number from 1, or several columns as in source+id "
        "(default: a usual name, such as src, source or from)",
    )
    group.add_argument("--dst", metavar="COLUMN", help="the other end, likewise")
    weight = group.add_mutually_exclusive_group()
    weight.add_argument(
        "--weight", metavar="COLUMN", help="the edges' weights (default: weight, if there is one)"
    )
    weight.add_argument(
        "--unweighted", dest="weight", action="store_const", const=False, help="count each row as 1"
    )
    add_options(group, ["skip_empty_ids"])
    for option in READING_FLAGS.values():
        _add_option(group, option)


def add_rules(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("rules")
    add_options(group, COLUMN_RULES)
    add_location(group, "must_link", "pairs, as src and dst, that each share a community")
    add_location(group, "cannot_link", "pairs, as src and dst, that never share a community")


def add_engine(parser: argparse.ArgumentParser, options: Iterable[str]) -> None:
    group = parser.add_argument_group("running")
    group.add_argument(
        "--engine",
        choices=("auto", "local", "spark"),
        help="auto, the default, uses Spark under spark-submit, with --master, for a table or "
        "URI, or for an input too large for this machine",
    )
    group.add_argument("--master", metavar="URL", help="local[N], spark://, sc://, yarn or k8s://")
    group.add_argument(
        "--conf", action="append", metavar="KEY=VALUE", help="a Spark setting; may be repeated"
    )
    add_options(group, options)
    group.add_argument(
        "--config", metavar="FILE", help="a TOML file of flags; the command line wins over it"
    )
    add_verbosity(group)


def add_verbosity(group: Any) -> None:
    group.add_argument("-q", "--quiet", action="store_true", help="print no progress")
    group.add_argument(
        "-v", "--verbose", action="store_true", help="also print tracebacks, and Spark's log"
    )


def add_graph_and_membership(parser: argparse.ArgumentParser) -> None:
    add_input(parser)
    parser.add_argument(
        "membership_path",
        nargs="?",
        metavar="MEMBERSHIP",
        help="a table of id and community, as detect writes it",
    )
    add_table(parser, "membership", "read the membership from a table instead")
    add_options(parser, ("duplicates", "alpha", "signed", "threshold", *KINDS))
    parser.add_argument(
        "--resolution",
        type=float,
        metavar="X",
        help="that of modularity (default: 1.0), and of cpm, which means nothing without one",
    )
    add_engine(parser, ("blocks", "scratch_dir", "progress"))


def locations(args: argparse.Namespace, *names: str) -> list[Location]:
    """Return where each of the named inputs is.

    An input that has no ``--NAME-table`` takes the next of the paths on the command line.
    """
    paths = [path for name in names if (path := getattr(args, f"{name}_path")) is not None]
    found = []
    for name in names:
        if not (getattr(args, name) or paths):
            raise InputError(f"Give the {name}: a path, or --{name}-table NAME.")
        found.append(getattr(args, name) or Location(paths.pop(0)))
    if paths:
        raise InputError(f"{paths[0]} is one input too many. Give a path or a table, not both.")
    return found


def request(args: argparse.Namespace, edges: Location, **keywords: Any) -> Request:
    """Gather the parsed flags. ``keywords`` are further options for the Python API."""
    given = {name: value for name, value in vars(args).items() if value is not None}
    reading = {name: given[name] for name in (*READING_FLAGS, "src", "dst") if name in given}
    reading["weight"] = None if args.weight is False else given.get("weight", AUTO)
    if edges.is_table and (unused := sorted(reading.keys() - {"src", "dst", "weight"})):
        raise InputError(f"{flag_for(unused[0])} applies to files. Leave it out.")
    keywords.update({name: given[name] for name in OPTIONS if name in given})
    keywords.update({"progress": False} if args.quiet else {})
    read_options = ReadOptions.from_keywords(reading).for_rows(keywords)
    pairs = {name: given[name] for name in PAIR_RULES if name in given}
    return Request(edges, args.vertices, read_options, _engine_flags(args), keywords, pairs)


def _engine_flags(args: argparse.Namespace) -> EngineFlags:
    settings = {}
    for setting in args.conf or ():
        key, equals, settings[key] = setting.partition("=")
        if not (key and equals):
            raise InputError(f"--conf {setting} must be KEY=VALUE, such as spark.driver.memory=4g.")
    return EngineFlags(args.engine or "auto", args.master, settings, args.verbose)
