"""What a detection would need, from the size of its input alone."""

from __future__ import annotations

import os
from typing import Any

from commspark.cli.commands.engine import engine_for, is_too_large, read_edges, reason_for_spark
from commspark.cli.commands.request import Place, Request
from commspark.core.cgroups import within_cpu_quota
from commspark.core.memory import ROWS_WORTH_SAMPLING, InputSize, edges_that_fit, local_bytes
from commspark.io import catalog, read
from commspark.io.filesystem import is_uri
from commspark.io.tabular.streaming import LEAST_ROWS, SAMPLED_ROWS
from commspark.options import Options


def estimate(request: Request, output: Place | None, initial: Place | None) -> dict[str, Any]:
    options = Options.from_keywords(request.keywords, warm=initial is not None, pairs=request.pairs)
    reason = reason_for_spark(request, [output, initial])
    size = _input_size(request)
    edges = size.rows
    fits = not is_too_large(size, options.effort)
    if request.engine.name == "auto" and not (reason or fits):
        reason = "the input is too large for this machine"
    needs = {"format_version": 1, "input_bytes": size.bytes, "edges": edges, "fits_locally": fits}
    if reason:
        return {**needs, "engine": "spark", "reason": reason, **_on_spark(size, options)}
    asked = request.engine.name == "local"
    return {
        **needs,
        "engine": "local",
        "reason": "--engine local was given" if asked else "the input fits this machine",
        "blocks": options.blocks_for(edges),
        "memory_bytes": local_bytes(size, options.effort),
        "scratch_bytes": _temporary_bytes(size, options.effort),
    }


def _input_size(request: Request) -> InputSize:
    name = request.edges.name
    if not (request.edges.is_table or is_uri(name)):  # a plain file needs no Spark to measure
        try:
            return read.input_size(name, request.reading)
        finally:
            read.clean_up()
    with engine_for(request) as spark:
        if not request.edges.is_table:
            return read.input_size(name, request.reading, spark)
        size = InputSize(0, catalog.read_table(spark, name).count())
        if size.rows < ROWS_WORTH_SAMPLING:
            return size
        from commspark.spark.runtime.transfer import download

        return size.like(download(read_edges(request, spark).edges.limit(SAMPLED_ROWS)))


# The figures below are bytes. They are fitted to measured jobs of 10M and 100M rows, and
# ``python -m benchmarks estimate`` checks them on others.


def _temporary_bytes(size: InputSize, effort: str) -> int:
    for_a_row = (16 if size.streams else 10) + 24 * size.weighted
    return size.rows * for_a_row * (1 if effort == "fast" else 2) * (size.rows >= LEAST_ROWS)


def _on_spark(size: InputSize, options: Options) -> dict[str, int]:
    blocks = options.blocks_for(size.rows)
    limit = edges_that_fit() if options.local_edge_limit == "auto" else options.local_edge_limit
    whole = size._replace(streams=False)
    condensed = InputSize(0, limit, size.rows_of_a_vertex, weighted=True)
    driver = local_bytes(whole if size.rows <= limit else condensed, options.effort)
    worker = 250e6 + ((130 + 30 * size.weighted) * size.rows + 190 * size.vertices) / blocks
    jvm = 1300e6  # with Spark's default heap; the rest spills to disk
    scratch = (32 + 24 * size.weighted) * size.rows + (75 + 5 * size.id_bytes) * size.vertices
    cores = within_cpu_quota(os.cpu_count() or 1)
    return {
        "blocks": blocks,
        "memory_bytes": int(jvm + driver + min(blocks, cores) * worker),
        "driver_python_bytes": driver,
        "worker_python_bytes": int(worker),
        "scratch_bytes": int(scratch),
    }
