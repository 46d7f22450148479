"""The errors that users are meant to see. Each message names the cause and the cure."""

OUT_OF_MEMORY = (
    "This machine ran out of memory. Use effort='fast' (--effort fast), which needs less, or Spark "
    "(--engine spark). On Spark, lower local_edge_limit (--local-edge-limit)."
)


class InputError(ValueError):
    """The data or the options are wrong."""


class GateError(RuntimeError):
    """The result missed ``min_modularity`` or ``max_changed_share``, and was discarded."""


class SetupError(RuntimeError):
    """The machine or the cluster lacks something, such as Java or a package."""


class IntegrityError(RuntimeError):
    """Data that a Spark job had stored was lost or repeated, so it has no result."""
