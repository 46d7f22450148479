"""The manual is true to the code: its examples, and its lists of names and options.

``mkdocs build --strict`` checks its links.
"""

import inspect
import json
import math
import os
import re
import shutil
import sys
from dataclasses import fields
from importlib import import_module
from pathlib import Path

import pytest

import commspark
from commspark.cli.parser import Parser
from commspark.options import SPECS, Options
from commspark.read.options import READING_FLAGS
from tests.servers import ROOT, run
from tests.sessions import QUICK_JVM

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLE = re.compile(
    r"(?P<skip><!-- not run -->\s*)?^```(?P<language>python|bash|output)\n(?P<code>.*?)^```$",
    re.M | re.S,
)
# This program runs all the examples of one page, so that each can use the names of those above it.
# A block of output must match what the Python example before it prints.
READER = """
import contextlib, io, json, subprocess, sys
names = {"__name__": "__main__"}
for language, code in json.loads(sys.argv[1]):
    print(code, flush=True)
    if language == "bash":
        subprocess.run(["bash", "-euc", code], check=True)
    elif language == "output":
        assert printed.getvalue().split() == code.split(), printed.getvalue()
    else:
        with contextlib.redirect_stdout(printed := io.StringIO()):
            exec(code, names)
"""


def examples(page):
    found = EXAMPLE.finditer(page.read_text(encoding="utf-8"))
    return [(match["language"], match["code"]) for match in found if not match["skip"]]


@pytest.mark.slow
@pytest.mark.parametrize("page", list(filter(examples, PAGES)), ids=lambda page: page.name)
def test_the_examples_run(page, tmp_path):
    """Run a page's examples in order, as written, in an empty folder."""
    for folder in ("conf", "jobs"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    run(
        *(sys.executable, "-c", READER, json.dumps(examples(page))),
        cwd=tmp_path,
        PATH=os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]]),
        PYSPARK_PYTHON=sys.executable,
        SPARK_SUBMIT_OPTS=QUICK_JVM,
        MPLBACKEND="agg",
    )


def test_the_api_reference_has_every_public_name():
    text = (ROOT / "docs" / "api.md").read_text("utf-8")
    assert sorted(re.findall(r"^::: commspark\.(\w+)$", text, re.M)) == sorted(commspark.__all__)


def documented(column):
    """Return the rows of the tables in options.md that have this column, without backticks."""
    text = (ROOT / "docs" / "options.md").read_text("utf-8").replace("`", "")
    rows = []
    for table in re.findall(r"(?:^\|.*\n)+", text, re.M):
        lines = [[entry.strip() for entry in line.split("|")[1:-1]] for line in table.splitlines()]
        rows += [dict(zip(lines[0], line)) for line in lines[2:] if column in lines[0]]
    return rows


def flag_of(name):
    return "--" + name.replace("_", "-")


def parser_of(command):
    parser = Parser()
    import_module(f"commspark.cli.{command}").add_arguments(parser)
    return parser


def generators():
    (kinds,) = (action for action in parser_of("generate")._actions if action.dest == "kind")
    return kinds.choices


def type_of(spec):
    if spec.kind is tuple:
        return "columns"
    if spec.choices or spec.kind is str:
        return ", ".join(spec.choices) or "path"
    low = f" {'above' if spec.above_low else 'from'} {spec.low}" if spec.low >= 0 else ""
    high = f" to {spec.high}" if low and spec.high < math.inf else ""
    return ", or ".join([spec.kind.__name__ + low + high, *spec.words])


def test_every_keyword_is_listed_with_its_flag_type_default_and_algorithms():
    rows = {row["keyword"]: row for row in documented("keyword")}
    named = inspect.signature(commspark.detect).parameters.values()
    assert set(rows) == {*SPECS, *(p.name for p in named if p.kind is p.KEYWORD_ONLY)}
    flags = parser_of("detect").flags
    for name, row in rows.items():
        assert row["flag"] == (flag_of(name) if flag_of(name) in flags else "")
    for option in fields(Options):
        spec, row = SPECS[option.name], rows[option.name]
        assert row["type"] == type_of(spec)
        assert row["default"] == ("" if option.default in (None, ()) else str(option.default))
        assert row["algorithms"] == (", ".join(spec.algorithms) or "all")


def test_every_other_flag_is_listed_with_its_commands():
    elsewhere = {"-h", "--help", *map(flag_of, READING_FLAGS)}
    with_keyword = {row["flag"] for row in documented("keyword")}
    of_graphs = {row["flag"] for row in documented("kinds")}
    taken = {
        (f, name) for name in ("detect", "score", "report", "scan") for f in parser_of(name).flags
    }
    taken |= {
        (f, "generate") for kind in generators().values() for f in kind.flags.keys() - of_graphs
    }
    assert {pair for pair in taken if pair[0] not in elsewhere | with_keyword} == {
        (flag, command)
        for row in documented("commands")
        for flag in row["flag"].split(", ")
        for command in row["commands"].split(", ")
    }
    assert parser_of("estimate").flags.keys() == parser_of("detect").flags.keys()


def test_every_parameter_of_a_generator_is_listed_with_its_default():
    rows = [row for row in documented("commands") if "generate" in row["commands"]]
    shared = {flag for row in rows for flag in row["flag"].split(", ")}
    assert {
        (kind, flag): action.help.partition("(default: ")[2].removesuffix(")")
        for kind, parser in generators().items()
        for flag, action in parser.flags.items()
        if flag not in {"-h", "--help", *shared}
    } == {
        (kind, row["flag"]): row["default"]
        for row in documented("kinds")
        for kind in row["kinds"].split(", ")
    }
