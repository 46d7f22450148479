"""Entities with one record for each source, from files of scored pairs and of records."""

from __future__ import annotations

from time import perf_counter

import pandas as pd

from benchmarks.scores import pair_f1


def one_per_source(pairs: str, records: str, threshold: float) -> dict:
    import commspark

    start, rules = perf_counter(), {"vertices": records, "one_per": "source"}
    found = commspark.detect(pairs, threshold=threshold, **rules).membership
    return {"seconds": perf_counter() - start, "f1": _f1(found, records)}


def single_best_links(pairs: str, records: str, threshold: float) -> dict:
    """Run Splink's one-to-one clustering on DuckDB, with every source free of duplicates."""
    import duckdb
    from splink import DuckDBAPI, Linker, SettingsCreator

    start, connection = perf_counter(), duckdb.connect()
    connection.read_parquet(records).select("id AS unique_id, source AS source_dataset").create(
        "records"
    )
    connection.read_parquet(pairs).select(
        "src AS unique_id_l, dst AS unique_id_r, source_l AS source_dataset_l, "
        "source_r AS source_dataset_r, weight AS match_probability"
    ).create("pairs")
    sources = [
        row[0] for row in connection.sql("SELECT DISTINCT source_dataset FROM records").fetchall()
    ]
    backend = DuckDBAPI(connection)
    linker = Linker(backend.register("records"), SettingsCreator(link_type="link_only"))
    clusters = linker.clustering.cluster_using_single_best_links(
        backend.register("pairs"), sources, threshold_match_probability=threshold
    )
    found = clusters.as_duckdbpyrelation().select("unique_id AS id, cluster_id AS community").df()
    return {"seconds": perf_counter() - start, "f1": _f1(found, records)}


def _f1(found: pd.DataFrame, records: str) -> float:
    both = pd.read_parquet(records).merge(found, on="id", how="left", suffixes=(" known", ""))
    return pair_f1(both["community known"], pd.factorize(both["community"])[0])
