"""The shape of the package, and what editors and type checkers see of it."""

import ast
import doctest
import inspect
import re
import sys
from pathlib import Path

import pytest

import commspark
from commspark import api
from commspark.options import MEASURING, SCANNING, SCORING, SPECS, Options
from tests.servers import ROOT, run

TYPED = """
from pathlib import Path
from pyspark.sql import DataFrame
import commspark

def use(on_spark: DataFrame) -> None:
    reveal_type(commspark.detect(on_spark).membership)
    reveal_type(commspark.local_centrality(on_spark))
    with commspark.detect(on_spark, seed=1) as result:
        reveal_type(result.communities)
    commspark.detect([(1, 2)]), commspark.detect(zip("ab", "bc")), commspark.detect(Path("edges"))
    commspark.detect("edges.csv", effort="quick")
    commspark.detect("edges.csv", sede=1)
"""


def test_imports_run_in_one_direction():
    run(Path(sys.executable).with_name("lint-imports"), "--no-cache", cwd=ROOT, PYTHONPATH=ROOT)


def test_the_top_level_is_the_public_surface():
    package = Path(commspark.__file__).parent
    top = {"__init__", "__main__", "api", "errors", "options", "result"}
    assert {file.stem for file in package.glob("*.py")} == top


@pytest.mark.parametrize(
    ("function", "names"),
    [
        (api.detect, SPECS),
        (api.score, SCORING),
        (api.scan, SCANNING),
        (api.local_centrality, MEASURING),
    ],
)
def test_each_option_is_named_with_its_type_meaning_and_default(function, names):
    parameters = inspect.signature(function).parameters
    assert parameters.keys() & SPECS.keys() == set(names)
    for name in names:
        spec, default = SPECS[name], getattr(Options, name)
        text = re.search(rf"^ +{name}: (.*?)\n(?! {{12}})", function.__doc__, re.M | re.S)[1]
        said = " ".join(text.split())
        assert "default" in said if default in (None, ()) else f"Default: {default!r}." in said
        annotation = parameters[name].annotation
        assert parameters[name].default is None and annotation.endswith("| None")
        assert all(repr(choice) in annotation + said for choice in spec.choices)
        assert spec.choices or spec.kind.__name__.replace("tuple", "Sequence") in annotation


def test_no_docstring_opens_with_a_fragment():
    fragment = re.compile(r"\s*(Of|With|For|In|From|As|On|To|At|By|Where)\b")
    found = [
        f"{file}:{node.lineno}"
        for file in Path(commspark.__file__).parent.rglob("*.py")
        for node in ast.walk(ast.parse(file.read_bytes()))
        # Any string that stands as a statement counts, so those below constants and fields do too.
        if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)
        if fragment.match(str(node.value.value))
    ]
    assert not found


def test_the_docstrings_examples_run():
    outcome = doctest.testmod(api)
    assert outcome.attempted and not outcome.failed


@pytest.mark.slow
@pytest.mark.ci
def test_a_type_checker_sees_sparks_tables_and_mistaken_options(tmp_path):
    (tmp_path / "typed.py").write_text(TYPED)
    checker = (sys.executable, "-m", "mypy", "--follow-imports=silent", tmp_path / "typed.py")
    said = run(*checker, cwd=ROOT, status=1).stdout
    assert said.count('Revealed type is "pyspark.sql.dataframe.DataFrame"') == 3
    assert len(re.findall('error: Argument "(effort|sede)"', said)) == 2 == said.count("error:")
