"""Each mistake gets a short message with its cause and cure, the right status, and no output."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
DETECT = "detect edges.csv -o out.csv"


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("", "COMMAND"),
        ("-v detect edges.csv", "COMMAND first"),
        ("detetc edges.csv", "did you mean detect?"),
        ("edges.csv -o out.csv", "Start with one of: detect"),
        ("detect - -o out.csv", "/dev/stdin"),
        ("detect edges.csv out.csv", "is -o missing?"),
        ("detect nothing.csv -o out.csv", "nothing.csv does not exist"),
        ("detect edges.csv", "-o PATH"),
        ("detect edges.csv -o -", "Name a file"),
        ("detect -o out.csv", "--input-table"),
        ("detect bad.csv -o out.csv", "-2"),
        ("detect edges.csv -o edges.csv --overwrite", "would replace the input"),
        ("detect edges.csv -o . --overwrite", "would replace the input"),
        ("detect edges.csv -o out --summary out/summary.json", "overlap"),
        ("detect edges.csv -o out --spreadsheet-safe", ".csv"),
        ("detect edges.csv --output-table t --engine local", "Only Spark"),
        (f"{DETECT} more.csv", "one path too many"),
        (f"{DETECT} --input-table t", "not both"),
        (f"{DETECT} --src payer", "no column 'payer'"),
        (f"{DETECT} --resolutoin 2", "did you mean --resolution?"),
        (f"{DETECT} --res 2", "did you mean --resolution?"),
        (f"{DETECT} --sep ,", "did you mean --delimiter?"),
        (f"{DETECT} --force", "did you mean --overwrite?"),
        (f"{DETECT} --plot", "no option --plot. See"),
        (f"{DETECT} --effort most", "balanced"),
        (f"{DETECT} --seed x", "--seed"),
        (f"{DETECT} --blocks 0", "from 1"),
        (f"{DETECT} --algorithm lci --beta 0.1", "does not apply"),
        (f"{DETECT} --weight w --unweighted", "not allowed with"),
        (f"{DETECT} --changes changes.csv", "--initial"),
        (f"{DETECT} --initial yesterday.csv", "--allow-missing-initial"),
        (f"{DETECT} --allow-missing-initial", "needs --initial"),
        (f"{DETECT} --export graph.png", ".gexf"),
        (f"{DETECT} --communities out.csv", "overlap"),
        (f"{DETECT} --summary bad.csv", "--overwrite"),
        (f"{DETECT} --summary bad.csv/summary.json", "is not a folder"),
        (f"{DETECT} --conf spark.ui.enabled", "KEY=VALUE"),
        (f"{DETECT} --config nothing.toml", "cannot be read"),
        (f"{DETECT} --config bad.csv", "not TOML"),
        ("score edges.csv", "--membership-table"),
        ("score edges.csv nothing.csv", "nothing.csv does not exist"),
        ("report edges.csv edges.csv", "-o report.html"),
        ("report nothing.csv nothing.csv -o r.html --resolution -1", "resolution is -1"),
        ("estimate nothing.csv", "nothing.csv does not exist"),
        ("generate lfr -o out.csv --nonsense", "--nonsense"),
        ("generate lfr -o out.csv --vertics 9", "mean --vertices?). See commspark generate lfr"),
        ("generate gn -o out.csv --truth bad.csv/truth.csv", "is not a folder"),
        ("generate gn -o out --truth out/truth.csv", "overlap"),
    ],
)
def test_bad_input_or_options_exit_with_2(cli, line, words):
    Path("bad.csv").write_text("src,dst,weight\n1,2,1\n2,3,-2\n")
    outcome = cli(line, status=2)
    assert words in outcome.err.splitlines()[-1] and "Traceback" not in outcome.err
    assert outcome.out == "" and sorted(os.listdir()) == ["bad.csv", "edges.csv"]


@pytest.mark.parametrize(
    ("toml", "words"),
    [
        ("sede = 1", "did you mean seed?"),
        ("seed = 'one'", "whole number"),
        ("overwrite = 'yes'", "true or false"),
        ("engine = 'gpu'", "one of auto, local, spark"),
        ("summary = 3", "text in quotes"),
        ("weight = 'w'\nunweighted = true", "not allowed with"),
    ],
)
def test_a_bad_config_names_its_key(cli, toml, words):
    Path("job.toml").write_text(toml)
    message = cli(f"{DETECT} --config job.toml", status=2).err
    assert words in message and toml.split()[0] in message


def test_no_command_lists_the_commands_and_help_is_a_command_too(cli):
    assert "Find the communities" in cli("", status=2).err
    assert cli("help").out == cli("--help").out
    assert "--overwrite" in cli("help detect").out


def test_a_graph_given_in_the_place_of_the_membership_is_pointed_out(cli):
    cli("detect edges.csv -o x.csv")
    assert "edges.csv has the columns of edges" in cli("score x.csv edges.csv", status=2).err


def test_a_missing_smaller_input_is_refused_before_the_edges_are_read(cli):
    for flag in ("--vertices", "--must-link", "--initial"):
        message = cli(f"{DETECT} {flag} nothing.csv", status=2).err
        assert "nothing.csv" in message and "Read edges.csv" not in message


def run_apart(line, before="pass", **environment):
    """Run a command in a process with no Spark session. Return its status and standard error."""
    environment = {**os.environ, "PYTHONPATH": str(ROOT), **environment}
    for name in ("SPARK_REMOTE", "SPARK_CONNECT_MODE_ENABLED"):
        environment.pop(name, None)
    script = f"import sys; {before}; from commspark.cli import run; run()"
    command = [sys.executable, "-c", script, *line.split()]
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    return done.returncode, done.stderr


@pytest.mark.parametrize(
    ("lacking", "words"),
    [
        ({"JAVA_HOME": "", "PATH": "."}, "Install Java 17"),
        ({"JAVA_HOME": "."}, "Point JAVA_HOME"),
        ({"before": "sys.modules['pyspark'] = None"}, "commspark[spark]"),
    ],
)
def test_a_missing_java_or_pyspark_exits_with_1(cli, lacking, words):
    status, message = run_apart(f"{DETECT} --engine spark", **lacking)
    assert status == 1 and words in message and len(message.splitlines()) == 1
    assert os.listdir() == ["edges.csv"]


@pytest.mark.slow
def test_a_bad_master_exits_with_2(cli):
    status, message = run_apart(f"{DETECT} --master local[two]")
    assert status == 2 and "is not a Spark master" in message and "Traceback" not in message


@pytest.mark.parametrize(
    "command", ["", "detect", "scan", "score", "report", "estimate", "generate lfr"]
)
def test_help_needs_no_heavy_package(command):
    blocked = "sys.modules.update(dict.fromkeys('numba numpy pandas pyarrow pyspark'.split()))"
    assert run_apart(f"{command} --help", before=blocked) == (0, "")


@pytest.mark.slow
def test_embedded_spark_prints_only_our_progress(cli):
    status, message = run_apart("detect edges.csv -o out --master local[2]")
    assert status == 0 and "Wrote 4 communities" in message
    assert all(line.startswith("[") and "warning" not in line for line in message.splitlines())
