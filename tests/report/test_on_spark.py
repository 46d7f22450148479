"""Spark gives the page that one node gives."""

import pandas as pd
import pyarrow as pa
import pytest

from commspark.api import describe
from commspark.core.run_summary import PreviousRun
from commspark.report import (
    contents,
    page,  # noqa: F401  before its limits are patched, or it would keep them
    write_report,
)


@pytest.mark.parametrize(
    ("options", "compared"),
    [
        pytest.param({}, False, marks=pytest.mark.portable, id="a small graph"),
        pytest.param(
            {"local_edge_limit": 0, "blocks": 2},
            True,
            marks=pytest.mark.slow,
            id="in blocks, with changes",
        ),
    ],
)
def test_both_engines_write_the_same_page(
    spark, novel_edges, novel_result, tmp_path, monkeypatch, options, compared
):
    # Low limits, so that every query has rows to leave out.
    for limit, value in {"TABLE_COMMUNITIES": 5, "MAP_COMMUNITIES": 4, "CHANGES": 3}.items():
        monkeypatch.setattr(contents, limit, value)
    loop = pd.DataFrame({"src": ["Napoleon"], "dst": ["Napoleon"], "weight": [50]})
    edges = pd.concat([novel_edges, loop], ignore_index=True)
    now = novel_result.membership.assign(community=lambda m: "c" + (9 - m.community).astype(str))
    before = novel_result.membership.assign(community=lambda m: m.community // 2 + m.index % 2 * 7)

    def on_spark(table):
        return spark.createDataFrame(table.to_numpy().tolist(), list(table))

    scratch, run = str(tmp_path / "scratch"), {"levels": []}
    local, distributed = tmp_path / "local.html", tmp_path / "spark.html"
    previous = PreviousRun(pa.table(before)) if compared else None
    write_report(describe(edges, now), local, summary=run, previous=previous)
    with describe(on_spark(edges), on_spark(now), scratch_dir=scratch, **options) as result:
        previous = PreviousRun(on_spark(before)) if compared else None
        write_report(result, distributed, summary=run, previous=previous)
    assert distributed.read_text("utf-8").split("><") == local.read_text("utf-8").split("><")
    assert not list(tmp_path.glob("scratch/**/*.parquet"))
