"""Writes one HTML page about a result, which works offline.

``contents`` reduces the result to a bounded number of rows. ``charts`` and ``graph_drawings`` draw
them, and ``page`` puts the page together.
"""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from importlib import import_module
from typing import Any

from commspark.core.run_summary import PreviousRun
from commspark.core.table_protocol import Row
from commspark.errors import SetupError


def require_matplotlib() -> None:
    try:
        import_module("matplotlib")
    except ImportError as error:
        raise SetupError(
            "The report needs matplotlib. Install it with: pip install 'commspark[report]'"
        ) from error


def write_report(
    result: Any,
    path: str | os.PathLike[str],
    *,
    summary: Mapping[str, Any] | None = None,
    previous: PreviousRun | None = None,
    scan: Sequence[Row] | None = None,
    overwrite: bool = True,
) -> None:
    """Write the page, whole or not at all.

    ``summary`` is that of the run which found the membership, and ``previous`` is a run to compare
    with. Each defaults to what the result knows. ``scan`` has rows of ``commspark.scan`` to plot.
    """
    require_matplotlib()
    from commspark.report.contents import gather
    from commspark.report.page import render
    from commspark.storage.filesystem import filesystem_for
    from commspark.write.to_path import check_file

    path, spark = os.fspath(path), result._origin.spark
    check_file(path, overwrite, spark)
    page = render(gather(result._live_outcome(), summary, previous), scan)
    result._check_stored()
    filesystem_for(path, spark).write_bytes(path, page.encode())
