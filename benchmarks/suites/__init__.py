"""One module a suite. Each has:

``GRAPHS`` and ``SMOKE_GRAPHS``, the graphs of a full run and of a trial;
``measure(names, conf)``, which yields a row for each graph and method, given extra Spark settings;
``tables(rows)``, a list of Markdown tables; and ``targets(rows)``, a list of ``Target``.
Some have ``headline(rows)``, their lines of the README's table, and ``manual(rows)``, the tables
that the manual shows in place of ``tables``. The manual has no target and no earlier commit.
"""

from benchmarks.suites import (
    accuracy,
    automatic,
    balanced,
    blocks,
    cores,
    daily,
    estimate,
    finest,
    first_run,
    kinds,
    linkage,
    many_cores,
    many_groups,
    memory,
    messages,
    nightly,
    one_node,
    real_graphs,
    rules,
    scale,
    spark_peers,
    spark_quality,
    start_up,
)

SUITES = {
    "daily": daily,
    "linkage": linkage,
    "rules": rules,
    "balanced": balanced,
    "cores": cores,
    "memory": memory,
    "many-groups": many_groups,
    "real-graphs": real_graphs,
    "accuracy": accuracy,
    "auto": automatic,
    "finest": finest,
    "kinds": kinds,
    "start-up": start_up,
    "first-run": first_run,
    "one-node": one_node,
    "nightly": nightly,
    "spark-quality": spark_quality,
    "blocks": blocks,
    "messages": messages,
    "spark-peers": spark_peers,
    "scale": scale,
    "many-cores": many_cores,
    "estimate": estimate,
}
