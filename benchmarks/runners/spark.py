"""The Spark session, and commspark's job on it."""

from __future__ import annotations

from collections.abc import Callable
from itertools import groupby
from time import perf_counter, time

from pyspark.sql import DataFrame, SparkSession


def start(folder: str, conf: dict[str, str]) -> dict:
    settings = {
        "spark.master": "local[2]",
        "spark.ui.enabled": "false",
        "spark.ui.showConsoleProgress": "false",
        "spark.ui.retainedStages": "100000",
        "spark.ui.retainedJobs": "100000",
        "spark.local.dir": f"{folder}/local",
        "spark.sql.warehouse.dir": f"{folder}/warehouse",
    }
    spark = SparkSession.builder.config(map={**settings, **conf}).getOrCreate()
    spark.sparkContext.setLogLevel("ERROR")
    return {"spark": spark.version}


def session() -> SparkSession:
    return SparkSession.builder.getOrCreate()


def timed_job(run: Callable[[DataFrame], DataFrame], edges: str, output: str) -> dict:
    """Time a method from reading Parquet to having written its labels."""
    start = perf_counter()
    run(session().read.parquet(edges)).write.parquet(output)
    return {"seconds": perf_counter() - start}


def detect(edges: str, output: str, **options) -> dict:
    import commspark

    began, start = time(), perf_counter()
    with commspark.detect(session().read.parquet(edges), **options) as result:
        result.membership.write.parquet(output)
        seconds = perf_counter() - start
        kept = {key: result.summary.get(key) for key in ("levels", "quality", "changed_share")}
    return {"seconds": seconds, "began": began, **kept, "steps": _steps(began, began + seconds)}


def degrees(edges: str, output: str) -> dict:
    """Add up each vertex's degree. No job that reads every edge can cost much less."""

    def added_up(table: DataFrame) -> DataFrame:
        weight = "weight" if "weight" in table.columns else "1 AS weight"
        ends = table.selectExpr("explode(array(src, dst)) AS id", weight)
        return ends.groupBy("id").agg({"weight": "sum"}).toDF("id", "degree")

    return timed_job(added_up, edges, output)


def one_round(edges: str, blocks: int) -> dict:
    """What the second round of the first level shuffles. Nothing after it is run."""
    from commspark.core.ids.spark_types import edges_with_common_id_type
    from commspark.core.source import GraphInput
    from commspark.kernels.rng import Rng
    from commspark.options import Options
    from commspark.spark.graph.ingest import ingest
    from commspark.spark.graph.pack import pack_input
    from commspark.spark.runtime.dataflow import Runtime
    from commspark.spark.spark_engine import SparkEngine
    from commspark.spark.stages.rounds import Rounds
    from commspark.spark.stages.search_settings import Search

    source, options = (
        GraphInput(session().read.parquet(edges)),
        Options.from_keywords({"blocks": blocks}),
    )
    runtime = Runtime(session(), None)
    rows, _ = edges_with_common_id_type(source, False)
    graph = pack_input(runtime, ingest(runtime, source, rows, options))
    rules = Search(SparkEngine(graph, options).run_info, graph.hub_degree, Rng(0)).round_settings()
    rounds = Rounds(graph.level.chain("moving"), graph.level, rules, alone=True)
    rounds.add(1).run()
    began = time()
    rounds.add(1).run()
    steps = _steps(began, time())
    runtime.release()
    return {key: sum(step[key] for step in steps) for key in ("seconds", "shuffled", "rows")}


def _steps(began: float, ended: float) -> list[dict]:
    """The seconds and shuffle bytes under each label that the job gave its stages, in order."""
    context = session().sparkContext
    context._jsc.sc().listenerBus().waitUntilEmpty()
    no_quantiles = context._gateway.new_array(context._jvm.double, 0)
    known = context._jsc.sc().statusStore().stageList([], False, False, no_quantiles, []).iterator()
    stages = []
    while known.hasNext():
        stage = known.next()
        submitted, label = stage.submissionTime(), stage.description()
        if submitted.isDefined() and (at := submitted.get().getTime() / 1000) >= began:
            written = stage.shuffleWriteBytes(), stage.shuffleWriteRecords()
            stages.append((at, label.get() if label.isDefined() else "", *written))
    steps = [list(same) for _, same in groupby(sorted(stages), key=lambda stage: stage[1])]
    ends = [step[0][0] for step in steps[1:]] + [ended]
    return [
        {
            "label": step[0][1],
            "seconds": end - step[0][0],
            "shuffled": sum(s[2] for s in step),
            "rows": sum(s[3] for s in step),
            "stages": len(step),
        }
        for step, end in zip(steps, ends)
    ]
