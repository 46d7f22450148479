"""Chooses a command's engine, finds or starts its Spark session, and reads its inputs there."""

from __future__ import annotations

import importlib.util
import logging
import os
import re
import shutil
import sys
import tempfile
import warnings
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from typing import IO, Any

import commspark
from commspark.cli.flags import EngineFlags, Request
from commspark.core.cgroups import within_cpu_quota
from commspark.core.memory import InputSize, has_room, local_bytes
from commspark.core.run_summary import PreviousRun
from commspark.errors import InputError, SetupError
from commspark.read.files import input_size
from commspark.read.inputs import Inputs
from commspark.read.memberships import read_previous
from commspark.read.options import Location
from commspark.storage import temp_folders
from commspark.storage.filesystem import is_uri

_ON_THIS_MACHINE = re.compile(r"local(-cluster)?(\[.*\])?|spark://(localhost|127\.0\.0\.1):\d+")
_OR_LOCAL = "or use --engine local if the graph fits this machine"

log = logging.getLogger("commspark")


def reason_for_spark(request: Request, others: Iterable[Location | None] = ()) -> str | None:
    """Return why the request needs Spark whatever the graph's size, or ``None`` if it does not.

    ``others`` are the further locations that the command reads or writes.
    """
    locations = [location for location in (*request.inputs, *others) if location]
    tables = [location for location in locations if location.is_table]
    if request.engine.name == "local":
        if tables:
            raise InputError(f"Only Spark can reach {tables[0]}. Leave out --engine local.")
        return None
    if request.engine.name == "spark":
        return "--engine spark was given"
    if under_spark_submit():
        return "this runs under spark-submit"
    if request.engine.master:
        return "--master was given"
    remote = tables or [location for location in locations if is_uri(location.name)]
    return f"{remote[0]} is not a plain path" if remote else None


def is_too_large(size: InputSize, effort: str) -> bool:
    return not has_room(local_bytes(size, effort))


@contextmanager
def engine_for(request: Request, others: Iterable[Location | None] = ()) -> Iterator[Any]:
    """Yield a Spark session, or ``None`` for the local engine. Then remove temporary files."""
    on_spark = reason_for_spark(request, others) is not None
    if request.engine.master and not on_spark:
        log.warning("--master is not used, since the engine is local.")
    try:
        if not on_spark and request.engine.name == "auto":
            size = input_size(request.edges.name, request.reading, roughly=True)
            on_spark = is_too_large(size, request.keywords.get("effort") or "balanced")
            if on_spark:
                log.info("Using Spark: the input is too large for this machine's memory")
        if on_spark:
            with spark_session(request.engine) as spark, _describing_jobs(spark):
                try:
                    yield spark
                finally:
                    temp_folders.clean_up()  # a remote scratch folder needs the session
        else:
            yield None
    finally:
        temp_folders.clean_up()


def _describing_jobs(spark: Any) -> AbstractContextManager[None]:
    from commspark.spark.runtime.session import job_description

    return job_description(spark, "reading and writing")


def read_inputs(request: Request, spark: Any, may_stream: bool = False) -> Any:
    """Read the graph and its rules into an ``Inputs``, which the API takes in the place of edges.

    Call this within ``engine_for``, which removes the temporary files that reading makes.
    """
    return Inputs(
        request.edges,
        request.vertices,
        request.pairs,
        request.input_options,
        request.reading,
        request.reading.for_another_table(),
        spark=spark,
        may_stream=may_stream,
    )


def read_membership(location: Location, request: Request, spark: Any) -> PreviousRun:
    """Read a membership for the request's graph, with whatever was stored beside it."""
    return read_previous(location, request.reading.for_another_table(), spark, request.scratch_dir)


def under_spark_submit() -> bool:
    return "PYSPARK_GATEWAY_PORT" in os.environ


@contextmanager
def spark_session(engine: EngineFlags) -> Iterator[Any]:
    """Yield the session that exists, as it is, or else start one and stop it at the end."""
    if importlib.util.find_spec("pyspark") is None:
        raise SetupError(
            f"The Spark engine needs pyspark. Run pip install 'commspark[spark]', {_OR_LOCAL}."
        )
    with warnings.catch_warnings():
        if not engine.verbose:
            warnings.filterwarnings("ignore", module="pyspark")
        if existing := _existing_session():
            if engine.master or engine.settings:
                log.warning("Using the running Spark session, without --master or --conf.")
            from commspark.spark.runtime.session import cancellable

            with cancellable(existing):
                yield existing
        elif under_spark_submit():
            with _stopping(_submitted_session(engine)) as spark:
                yield spark
        elif (engine.master or os.environ.get("SPARK_REMOTE", "")).startswith("sc://"):
            with _stopping(_connect_session(engine)) as spark:
                yield spark
        else:
            with _embedded_session(engine) as spark:
                yield spark


def _existing_session() -> Any:
    from pyspark.errors import PySparkException
    from pyspark.sql import SparkSession

    try:
        return SparkSession.active()
    except PySparkException:
        on_databricks = "DATABRICKS_RUNTIME_VERSION" in os.environ
        return SparkSession.builder.getOrCreate() if on_databricks else None


@contextmanager
def _stopping(spark: Any) -> Iterator[Any]:
    try:
        yield spark
    finally:
        with suppress(Exception):  # Ctrl-C has ended the JVM already: keep the first error
            spark.stop()


def _builder(settings: dict[str, str]) -> Any:
    from pyspark.sql import SparkSession

    builder = SparkSession.builder
    for key, value in settings.items():
        builder = builder.config(key, value)
    return builder


def _submitted_session(engine: EngineFlags) -> Any:
    master = {"spark.master": engine.master} if engine.master else {}
    spark = _builder({**engine.settings, **master}).getOrCreate()
    if not engine.verbose and spark.conf.get("spark.log.level", None) is None:
        with suppress(Exception):  # spark-submit --remote has no context
            spark.sparkContext.setLogLevel("WARN")  # at INFO, our progress could not be found
    return spark


def _connect_session(engine: EngineFlags) -> Any:
    try:
        builder = _builder(dict(engine.settings))
        return builder.remote(engine.master or os.environ["SPARK_REMOTE"]).getOrCreate()
    except ImportError as error:
        raise SetupError(
            f"Spark Connect's client is incomplete ({error}). Run pip install 'pyspark[connect]'."
        ) from None


@contextmanager
def _embedded_session(engine: EngineFlags) -> Iterator[Any]:
    """Start a Spark driver in a JVM of our own. Its log is kept only if Spark fails later."""
    _check_java()
    master = engine.master or engine.settings.get("spark.master", "local[*]")
    settings = {"spark.app.name": "commspark", "spark.ui.showConsoleProgress": "false"}
    if _ON_THIS_MACHINE.fullmatch(master):
        os.environ.setdefault("SPARK_LOCAL_IP", "127.0.0.1")
        os.environ["PYSPARK_PYTHON"] = sys.executable
        settings.update(_one_machine_settings())
    builder = _builder({**settings, **engine.settings, "spark.master": master})
    log.info("Starting Spark on %s", master)
    with _jvm_log() as jvm_log:
        try:
            with _standard_error_to(sys.__stderr__ if engine.verbose else jvm_log):
                spark = builder.getOrCreate()
        except Exception as error:
            raise _failure_to_start(error, master, jvm_log) from None
        if not engine.verbose:  # pyspark 4 logs each failed query as JSON, besides raising it
            for name in ("DataFrameQueryContextLogger", "SQLQueryContextLogger"):
                _silence_query_logger(name)
        with _stopping(spark):
            yield spark


def _one_machine_settings() -> dict[str, str]:
    home = os.path.dirname(os.path.dirname(os.path.abspath(commspark.__file__)))
    return {
        "spark.driver.host": "127.0.0.1",
        "spark.driver.bindAddress": "127.0.0.1",
        "spark.ui.enabled": "false",
        "spark.executorEnv.PYTHONPATH": home,  # in case it is a checkout that is not installed
        # Spark starts its workers with python -m, which would import from the working folder.
        "spark.executorEnv.PYTHONSAFEPATH": "1",
        "spark.sql.shuffle.partitions": str(4 * within_cpu_quota(os.cpu_count() or 1)),
    }


def _silence_query_logger(name: str) -> None:
    with suppress(ImportError):
        from pyspark.logger import PySparkLogger

        PySparkLogger.getLogger(name).disabled = True


def _check_java() -> None:
    home = os.environ.get("JAVA_HOME")
    if home and not shutil.which("java", path=os.path.join(home, "bin")):
        raise SetupError(
            f"Spark needs Java, and JAVA_HOME ({home}) has none. Point JAVA_HOME at Java 17, "
            f"{_OR_LOCAL}."
        )
    if not home and not shutil.which("java"):
        raise SetupError(
            "Spark needs Java, and none was found. Install Java 17 (openjdk-17-jre-headless on "
            f"Debian and Ubuntu, openjdk@17 in Homebrew) or set JAVA_HOME, {_OR_LOCAL}."
        )


@contextmanager
def _jvm_log() -> Iterator[IO[Any]]:
    handle, path = tempfile.mkstemp(prefix="commspark-spark-", suffix=".log")
    keep = False
    try:
        with open(handle, "r+", errors="replace") as stream:
            yield stream
    except Exception as error:
        keep = type(error).__module__.startswith(("py4j", "pyspark")) and os.path.getsize(path) > 0
        raise
    finally:
        if keep:
            log.warning("Spark's log is in %s", path)
        else:
            with suppress(OSError):
                os.remove(path)


@contextmanager
def _standard_error_to(stream: Any) -> Iterator[None]:
    """Redirect standard error. A process that starts meanwhile keeps the redirection for life."""
    sys.stderr.flush()
    saved = os.dup(2)
    os.dup2(stream.fileno(), 2)
    try:
        yield
    finally:
        os.dup2(saved, 2)
        os.close(saved)


def _failure_to_start(error: Exception, master: str, jvm_log: IO[Any]) -> Exception:
    jvm_log.seek(0)
    lines = f"{jvm_log.read()}\n{error}".splitlines()
    if any(re.search("Master must|parse Master URL", line) for line in lines):
        return InputError(
            f"--master {master} is not a Spark master. Use local[N], spark://host:port, "
            "sc://host:port, yarn or k8s://..."
        )
    causes = [line for line in lines if re.search(r"Error|Exception|Invalid|Unable", line)]
    causes = [line for line in causes if "WARN" not in line] or [str(error)]
    return SetupError(
        f"Spark did not start: {causes[0].strip()[:300]}\nCheck that java -version says 17, and "
        "any --conf. --verbose shows Spark's log."
    )
