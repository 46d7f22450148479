"""``commspark estimate``: say what a detection would need, from the input's size and a sample."""

from __future__ import annotations

import argparse
import json
import logging
import os
from typing import TYPE_CHECKING, Any

from commspark.cli import detect, flags
from commspark.cli.flags import Request
from commspark.options import Options
from commspark.read.options import Location

if TYPE_CHECKING:
    from commspark.core.memory import InputSize


log = logging.getLogger("commspark")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    detect.add_arguments(parser)
    parser.usage = "%(prog)s INPUT [any option of detect; nothing is written]"


def run(args: argparse.Namespace) -> None:
    request = flags.request(args, *flags.locations(args, "input"))

    needs = estimate(request, args.output, args.initial)
    log.info(
        f"About {needs['edges']:,} edges. The {needs['engine']} engine would run, because "
        f"{needs['reason']}, with about {_format_bytes(needs['memory_bytes'])} of memory and "
        f"{_format_bytes(needs['scratch_bytes'])} of scratch space."
    )
    print(json.dumps(needs, indent=1))


def _format_bytes(count: int) -> str:
    return f"{count / 1e9:,.1f} GB" if count >= 1e9 else f"{count / 1e6:.0f} MB"


def estimate(request: Request, output: Location | None, initial: Location | None) -> dict[str, Any]:
    """Return what the command prints: the engine, why it is chosen, and the bytes it needs."""
    from commspark.cli.choose_engine import is_too_large, reason_for_spark
    from commspark.core.memory import local_bytes

    options = Options.from_keywords(request.keywords, warm=initial is not None, pairs=request.pairs)
    reason = reason_for_spark(request, [output, initial])
    size = _input_size(request)
    edges = size.rows
    fits = not is_too_large(size, options.effort)
    if request.engine.name == "auto" and not (reason or fits):
        reason = "the input is too large for this machine"
    needs = {"format_version": 1, "input_bytes": size.bytes, "edges": edges, "fits_locally": fits}
    if reason:
        return {**needs, "engine": "spark", "reason": reason, **_needs_on_spark(size, options)}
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
    from commspark.cli.choose_engine import engine_for
    from commspark.core.memory import ROWS_WORTH_SAMPLING, InputSize
    from commspark.read.files import input_size, read_graph
    from commspark.read.streaming import SAMPLED_ROWS
    from commspark.storage import catalog, temp_folders
    from commspark.storage.filesystem import is_uri

    name = request.edges.name
    if not (request.edges.is_table or is_uri(name)):  # a plain file needs no Spark to measure
        try:
            return input_size(name, request.reading)
        finally:
            temp_folders.clean_up()
    with engine_for(request) as spark:
        if not request.edges.is_table:
            return input_size(name, request.reading, spark)
        size = InputSize(0, catalog.read_table(spark, name).count())
        if size.rows < ROWS_WORTH_SAMPLING:
            return size
        from commspark.spark.runtime.transfer import download

        edges = read_graph(request.edges, request.reading, spark).edges
        return size.refined_by(download(edges.limit(SAMPLED_ROWS)))


# The figures below are bytes. They are fitted to measured jobs of 10M and 100M rows, and
# ``python -m benchmarks estimate`` checks them on others.


def _temporary_bytes(size: InputSize, effort: str) -> int:
    """Return the size of the temporary files that the local engine would write."""
    from commspark.read.streaming import LEAST_ROWS

    for_a_row = (16 if size.streams else 10) + 24 * size.weighted
    return size.rows * for_a_row * (1 if effort == "fast" else 2) * (size.rows >= LEAST_ROWS)


def _needs_on_spark(size: InputSize, options: Options) -> dict[str, int]:
    from commspark.core.cgroups import within_cpu_quota
    from commspark.core.memory import InputSize, local_bytes, with_fixed_limit

    blocks = options.blocks_for(size.rows)
    limit = with_fixed_limit(options).local_edge_limit
    whole = size._replace(streams=False)
    condensed = InputSize(0, limit, size.rows_per_vertex, weighted=True)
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
