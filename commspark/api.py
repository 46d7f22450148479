"""The public functions: ``detect``, ``score``, ``local_centrality`` and ``scan``.

Each checks its options, reads its tables into an ``Inputs``, and runs one of ``core.operations`` on
the engine that the edges call for: Spark for Spark DataFrames, and else the local one. The command
reads the tables itself, and passes its ``Inputs`` in the place of the edges.
"""

from __future__ import annotations

import os
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import replace
from functools import cache, partial
from importlib import import_module
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, NoReturn, TypeVar

from commspark.core import operations
from commspark.core.engine_protocol import Engine
from commspark.core.memory import explain_out_of_memory, with_fixed_limit
from commspark.core.run_summary import Outcome, PreviousRun
from commspark.core.source import GraphInput
from commspark.core.stable_ids import PREVIOUS_MEMBERSHIP
from commspark.core.table_protocol import Table
from commspark.errors import InputError
from commspark.groupby.job import GroupJob
from commspark.local import precompile
from commspark.local.arrow_table import ArrowTable
from commspark.local.local_engine import LocalEngine
from commspark.options import AUTO, MEASURING, PAIR_RULES, SCANNING, SPECS, Options
from commspark.progress import phase, progress_bar
from commspark.read.inputs import Inputs
from commspark.read.options import READING_FLAGS
from commspark.read.original_types import for_user
from commspark.result import Edges, Frame, Result
from commspark.spark.runtime.restarts import Restarts

if TYPE_CHECKING:
    import pandas

T = TypeVar("T")


def detect(
    edges: Edges[Frame],
    *,
    vertices: object = None,
    src: str | Sequence[str] = "src",
    dst: str | Sequence[str] = "dst",
    weight: str | None = AUTO,
    initial: object = None,
    read_options: Mapping[str, Any] | None = None,
    algorithm: Literal["flmig", "louvain", "fast-louvain", "constrained-louvain", "lci"]
    | None = None,
    objective: str | None = None,
    resolution: float | Literal["auto", "finest"] | None = None,
    n_communities: int | None = None,
    signed: bool | None = None,
    threshold: float | None = None,
    directed: bool | None = None,
    bipartite: bool | None = None,
    by: str | Sequence[str] | None = None,
    one_per: str | Sequence[str] | None = None,
    agree_on: str | Sequence[str] | None = None,
    must_link: object = None,
    cannot_link: object = None,
    effort: Literal["fast", "balanced", "best"] | None = None,
    seed: int | None = None,
    duplicates: Literal["sum", "max"] | None = None,
    skip_empty_ids: bool | None = None,
    max_community_size: int | None = None,
    min_community_size: int | None = None,
    hierarchy: bool | None = None,
    min_gain: float | None = None,
    min_modularity: float | None = None,
    max_changed_share: float | None = None,
    local_edge_limit: int | Literal["auto"] | None = None,
    blocks: int | None = None,
    scratch_dir: str | os.PathLike[str] | None = None,
    alpha: float | None = None,
    paper_form: bool | None = None,
    beta: float | None = None,
    epsilon: float | None = None,
    cooling: float | None = None,
    patience: int | None = None,
    stop_share: float | None = None,
    tree_limit: int | None = None,
    disband_size: int | None = None,
    disband_f2: float | None = None,
    runs: int | None = None,
    progress: bool | None = None,
    **unknown: NoReturn,
) -> Result[Frame]:
    """Find the communities of a graph.

    By default this maximises modularity with the algorithm FLMIG. Modularity is the sum over the
    communities of ``inside / m - resolution * (volume / 2m) ** 2``. Here ``m`` is the weight of all
    edges, ``inside`` that of the edges within the community, and ``volume`` the sum of its members'
    weighted degrees. Every community is connected, and the same seed gives the same communities
    whatever the order of the rows.

    From ``algorithm`` on, an option that is left as ``None`` takes the default that is given below.
    An option that is given, but does not apply to the algorithm, is refused.

    Args:
        edges: The graph. A Spark DataFrame or a GraphFrame runs on Spark. Anything else runs on
            this machine: a table (pandas, polars, Arrow, a list of pairs), a path, a networkx or
            igraph graph, or a sparse matrix.
        vertices: A table or path with the column ``id``. Each of its vertices that has no edge
            becomes a community of its own. It also holds the columns that ``one_per`` and
            ``agree_on`` name.
        src: The column of one end of each edge. Ids may be integers, strings, decimals, bytes or
            dates. A list names several columns, such as a record's source and its number. The id is
            then their text joined by colons, as in 'crm:7', in every other table too.
        dst: The column of the other end, or as many columns as ``src`` lists.
        weight: The column of the weights, or ``None`` to count each row as 1. By default a column
            named ``weight`` is used, if there is one.
        initial: A previous membership to start from, whose community ids are carried on. It is a
            ``Result``, the path of an output, or a table with ``id`` and ``community``.
        read_options: How to read the edges from a path, where the file itself does not show it,
            such as ``{"encoding": "cp1251"}``.
        algorithm: The method of search. Default: 'flmig'.
        objective: The score to maximise: 'modularity', 'cpm', 'f', 'f2', 'm' or, only for lci, 'r'.
            The default is 'f2' for constrained-louvain and lci, and else 'modularity'.
        resolution: A higher number gives smaller communities. Under modularity it may also be a
            word. 'auto' chooses the number that the graph supports best, which a large graph needs.
            'finest' finds the smallest communities that the edges support, each at its own scale.
            The objective cpm requires a number. Default: 1.0.
        n_communities: Find exactly this many communities, instead of using a resolution. Each
            connected component with under 1% of the volume is one more, which is not counted. By
            default the search finds the number.
        signed: Allow negative weights, which keep their ends apart. The objective is then cpm, at
            resolution 0 unless one is given, which is correlation clustering. Default: False.
        threshold: Take the weights for scores of pairs, subtract this from each, and go on as with
            ``signed``. Repeated rows combine first, by 'max' unless ``duplicates`` is given. By
            default there is no threshold.
        directed: Each edge runs from ``src`` to ``dst``, and modularity is Leicht and Newman's.
            Default: False.
        bipartite: ``src`` and ``dst`` are separate sets of ids, and modularity is Barber's. Tables
            of vertices gain the column ``side``. With ``signed`` or ``threshold``, the rows are
            scored pairs between two tables, and modularity is the plain one. Default: False.
        by: One or more columns that divide the rows into groups. Each group is a graph of its own,
            and every table gains these columns. By default all rows are one graph.
        one_per: One or more columns of ``vertices``. No community has two vertices with the same
            value in one of them. Nulls are exempt. By default there is no such rule.
        agree_on: One or more columns of ``vertices``. No community has two different values in one
            of them. Nulls are exempt. By default there is no such rule.
        must_link: Pairs of vertices that must share a community: a table or path with ``src`` and
            ``dst``, or a list of pairs. They add no weight to the graph.
        cannot_link: Pairs that must not share a community, in the same forms as ``must_link``.
        effort: How much work to spend on the search. Default: 'balanced'.
        seed: The seed of the search's random choices. Default: 0.
        duplicates: How the weights of several rows for one pair combine. Default: 'sum'.
        skip_empty_ids: Leave out the rows in which an end is null or empty, and count them in a
            warning. Default: False.
        max_community_size: The most vertices that a community may have. By default there is no cap.
        min_community_size: A community with fewer vertices than this joins its best neighbour. By
            default there is no minimum.
        hierarchy: Also find nested levels from fine to coarse, for ``Result.hierarchy``.
            Default: False.
        min_gain: With ``initial``, a change must raise the objective by this share of what it
            touches, such as the volume of a community. 0 takes every gain, as ``signed`` and
            ``threshold`` do unless this is given. Default: 0.002.
        min_modularity: Raise ``GateError`` if modularity is below this. By default there is no
            such check.
        max_changed_share: With ``initial``, raise ``GateError`` if a larger share of the vertices
            changed community, or if the two runs share no vertex. By default there is no such
            check.
        local_edge_limit: On Spark, the cluster shrinks the graph to at most this many edges, and
            the driver solves that. 'auto' takes what the driver's memory holds. Default: 10000000.
        blocks: On Spark, the number of blocks that the graph is cut into. The default follows the
            graph's size.
        scratch_dir: On Spark, a folder that all machines share. With one, a lost executor costs no
            finished step, and a job resumes after a crash. By default, steps are kept in the
            session's checkpoint directory, or else on the executors. If one of those is lost, the
            job starts again, at most twice.
        alpha: The exponent of the objective f. Default: 1.0.
        paper_form: Run FLMIG as published, without Leiden's refinement. Default: False.
        beta: In FLMIG, the share of the vertices that each iteration takes out of their
            communities. Default: 0.5.
        epsilon: In FLMIG, how randomly the vertices that were taken out are put back.
            Default: 0.01.
        cooling: In FLMIG, the factor by which each iteration lowers the temperature. Default: 0.9.
        patience: In FLMIG, stop after this many iterations with no new best result. The default
            follows the effort.
        stop_share: In Fast Louvain, end a level once a smaller share of the vertices than this
            moved in a sweep. Default: 0.001.
        tree_limit: In Fast Louvain, a hanging tree of up to this many vertices joins the vertex
            that it hangs from. Default: 8.
        disband_size: In constrained Louvain, disband the communities with fewer vertices than
            this. Default: 4.
        disband_f2: In constrained Louvain, disband the communities whose F2 score is no higher
            than this. Default: 0.25.
        runs: Keep the best of this many runs. It does not apply to FLMIG. The default follows the
            effort.
        progress: Whether to show a progress bar. By default one shows only in a terminal or a
            notebook.

    Returns:
        The communities. The tables are Spark DataFrames if the edges were on Spark, and pandas
            DataFrames otherwise.

    Raises:
        InputError: The data or the options are wrong.
        GateError: The result missed ``min_modularity`` or ``max_changed_share``.
        SetupError: The machine or the cluster lacks something, such as Java or a package.
        IntegrityError: On Spark, data that the job had stored was lost, so it has no result.

    Examples:
        >>> import pandas as pd
        >>> edges = pd.DataFrame({"src": [1, 2, 3, 3, 4, 5, 6], "dst": [2, 3, 1, 4, 5, 6, 4]})
        >>> detect(edges).to_sets()
        [{1, 2, 3}, {4, 5, 6}]

    References:
        The methods are those of Toumi et al. (FLMIG), Blondel et al. 2008 (Louvain), Zhang et al.
        2021 (Fast Louvain), Yao et al. 2023 (constrained Louvain) and Zhu, Ren, Ma and Gao (LCI).
        FLMIG's refinement is that of Traag, Waltman and van Eck 2019 (Leiden).
    """
    keywords, pairs = _keywords(locals()), _pairs(locals())
    options = Options.from_keywords(keywords, warm=initial is not None, pairs=pairs)
    options = with_fixed_limit(options)
    started = read_until = time.perf_counter()
    precompile.start_precompiling()
    with _opened(edges, vertices, (src, dst, weight), read_options, options, pairs) as inputs:
        read_initial = _membership_reader(inputs, initial, PREVIOUS_MEMBERSHIP)

        def note_end_of_reading() -> None:
            nonlocal read_until
            read_until = time.perf_counter()

        def job() -> Outcome:
            previous = None if initial is None else read_initial()
            note_end_of_reading()
            tables = [previous.membership] if previous else []
            if options.by:
                history = previous and replace(previous, membership=None)
                return _run_each_group(GroupJob("detect", options, history), inputs, tables)
            chosen = _engine_for(inputs)
            with chosen.open(inputs.source, options, tables, "detect", previous) as opened:
                engine, memberships = opened
                if chosen.reads_lazily:
                    note_end_of_reading()
                start = previous and replace(previous, membership=memberships[0])
                return operations.detect(engine, start)

        result = Result._from_job(job, inputs.origin)
    if inputs.source.rules is None:
        result._with_restarts(
            lambda: operations.warn_of_mere_components(result._live_outcome(), options)
        )
    operations.warn_of_weak_evidence(
        result.summary, advise=resolution is None and not n_communities
    )
    ended = time.perf_counter()
    seconds = {"read": read_until - started, "detect": ended - read_until, "write": 0.0}
    result.summary["seconds"] = {name: round(spent, 3) for name, spent in seconds.items()}
    return result


def score(
    edges: object,
    membership: object,
    truth: object = None,
    *,
    vertices: object = None,
    src: str | Sequence[str] = "src",
    dst: str | Sequence[str] = "dst",
    weight: str | None = AUTO,
    read_options: Mapping[str, Any] | None = None,
    duplicates: Literal["sum", "max"] | None = None,
    skip_empty_ids: bool | None = None,
    resolution: float | None = None,
    signed: bool | None = None,
    threshold: float | None = None,
    directed: bool | None = None,
    bipartite: bool | None = None,
    by: str | Sequence[str] | None = None,
    one_per: str | Sequence[str] | None = None,
    agree_on: str | Sequence[str] | None = None,
    must_link: object = None,
    cannot_link: object = None,
    alpha: float | None = None,
    local_edge_limit: int | Literal["auto"] | None = None,
    blocks: int | None = None,
    scratch_dir: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
    **unknown: NoReturn,
) -> dict[str, Any]:
    """Measure how well a membership divides a graph, and how well it matches known classes.

    The membership may come from any program. Modularity depends on the resolution, so to compare it
    with what ``detect`` reported, pass the resolution that ``detect`` used.

    From ``duplicates`` on, an option that is left as ``None`` takes its default.

    Args:
        edges: The graph, in any form that ``detect`` takes.
        membership: Each vertex's community. It is a ``Result``, the path of an output, or a table
            with ``id`` and ``community``.
        truth: Known classes to compare with, in the same forms as ``membership``. They may cover
            only some of the vertices.
        vertices: A table of further vertices, as in ``detect``.
        src: The column of one end of each edge, as in ``detect``.
        dst: The column of the other end.
        weight: The column of the weights, as in ``detect``.
        read_options: How to read the edges from a path, as in ``detect``.
        duplicates: How the weights of several rows for one pair combine. Default: 'sum'.
        skip_empty_ids: Leave out the rows in which an end is null or empty, and count them in a
            warning. Default: False.
        resolution: The resolution of modularity and of cpm. Give one if you want cpm: there it is a
            weight for each pair of vertices, and the default means nothing. Default: 1.0.
        signed: Allow negative weights. ``cpm`` counts them, at resolution 0 unless one is given,
            and the other scores are those of the positive edges. Default: False.
        threshold: Subtract this from each weight, and go on as with ``signed``. By default there
            is no threshold.
        directed: Each edge runs from ``src`` to ``dst``, and ``modularity`` is Leicht and Newman's.
            The other scores ignore directions. Default: False.
        bipartite: ``src`` and ``dst`` are separate sets of ids, and the other tables have ``side``.
            ``modularity`` is Barber's, unless the weights are signed. Default: False.
        by: One or more columns that divide all the tables into separate graphs. Counts and sums are
            then added up, and the other scores averaged. By default all rows are one graph.
        one_per: Columns of ``vertices`` in which no community should have a value twice. By
            default there is no such rule.
        agree_on: Columns of ``vertices`` in which no community should have two different values.
            By default there is no such rule.
        must_link: Pairs of vertices that should share a community: a table, a path or a list.
        cannot_link: Pairs that should not share a community, in the same forms as ``must_link``.
        alpha: The exponent of the objective f. Default: 1.0.
        local_edge_limit: On Spark, a graph with at most this many edges is handled on the driver.
            'auto' takes what the driver's memory holds. Default: 10000000.
        blocks: On Spark, the number of blocks that the graph is cut into. The default follows the
            graph's size.
        scratch_dir: On Spark, a folder that all machines share, for the job's finished steps. By
            default they are kept in the session's checkpoint directory, or else on the executors.
        progress: Whether to show a progress bar. By default one shows only in a terminal or a
            notebook.

    Returns:
        The scores ``modularity``, ``cpm``, ``f``, ``f2``, ``m`` and ``r``, and the counts
            ``vertices``, ``edges``, ``communities`` and ``disconnected_communities``. ``truth``
            adds ``nmi`` (normalised mutual information), ``ari`` (the adjusted Rand index) and
            ``truth_vertices`` (how many vertices were compared). Any rule adds ``violations``, the
            number of communities that break a rule.

    Examples:
        >>> import pandas as pd
        >>> edges = pd.DataFrame({"src": [1, 3], "dst": [2, 4]})
        >>> membership = pd.DataFrame({"id": [1, 2, 3, 4], "community": list("aabb")})
        >>> score(edges, membership)["modularity"]
        0.5
    """
    options, pairs = with_fixed_limit(Options.for_measuring(_keywords(locals()))), _pairs(locals())
    with _opened(edges, vertices, (src, dst, weight), read_options, options, pairs) as inputs:
        readers = [_membership_reader(inputs, membership, "membership")]
        readers += [] if truth is None else [_membership_reader(inputs, truth, "truth")]

        def job() -> dict[str, Any]:
            tables = [read().membership for read in readers]
            if options.by:
                return _run_each_group(GroupJob("score", options), inputs, tables).summary
            return _run("score", operations.score, inputs, options, tables)

        return Restarts().run(job)


def local_centrality(
    edges: Edges[Frame],
    *,
    vertices: object = None,
    src: str | Sequence[str] = "src",
    dst: str | Sequence[str] = "dst",
    weight: str | None = AUTO,
    read_options: Mapping[str, Any] | None = None,
    duplicates: Literal["sum", "max"] | None = None,
    skip_empty_ids: bool | None = None,
    resolution: float | None = None,
    alpha: float | None = None,
    local_edge_limit: int | Literal["auto"] | None = None,
    blocks: int | None = None,
    scratch_dir: str | os.PathLike[str] | None = None,
    **unknown: NoReturn,
) -> Frame:
    """Compute each vertex's local centrality index, as Zhu, Ren, Ma and Gao define it.

    The index is ``(k - a) / (k + a)``, where ``k`` is the vertex's degree and ``a`` the weighted
    mean degree of its neighbours. It is 0 for a vertex with no neighbour.

    From ``duplicates`` on, an option that is left as ``None`` takes its default.

    Args:
        edges: The graph, in any form that ``detect`` takes.
        vertices: A table of further vertices, as in ``detect``.
        src: The column of one end of each edge, as in ``detect``.
        dst: The column of the other end.
        weight: The column of the weights, as in ``detect``.
        read_options: How to read the edges from a path, as in ``detect``.
        duplicates: How the weights of several rows for one pair combine. Default: 'sum'.
        skip_empty_ids: Leave out the rows in which an end is null or empty, and count them in a
            warning. Default: False.
        resolution: Ignored. It is accepted so that the same keywords can be passed to ``score``.
            Default: 1.0.
        alpha: Ignored, as ``resolution`` is. Default: 1.0.
        local_edge_limit: On Spark, a graph with at most this many edges is handled on the driver.
            'auto' takes what the driver's memory holds. Default: 10000000.
        blocks: On Spark, the number of blocks that the graph is cut into. The default follows the
            graph's size.
        scratch_dir: On Spark, a folder that all machines share, for the job's finished steps. By
            default they are kept in the session's checkpoint directory, or else on the executors.

    Returns:
        A table with ``id`` and ``centrality``. It is a Spark DataFrame if the edges were on Spark,
            and a pandas DataFrame otherwise.

    Examples:
        >>> import pandas as pd
        >>> star = pd.DataFrame({"src": [1, 1, 1], "dst": [2, 3, 4]})
        >>> local_centrality(star)["centrality"].tolist()
        [0.5, -0.5, -0.5, -0.5]
    """
    options = with_fixed_limit(Options.for_measuring(_keywords(locals()), MEASURING))
    names = (src, dst, weight)
    with Inputs.from_arguments(edges, vertices, names, read_options, options) as inputs:
        table = Restarts().run(lambda: _run("centrality", operations.centrality, inputs, options))
        return for_user(table, inputs.origin)


def scan(
    edges: object,
    *,
    vertices: object = None,
    src: str | Sequence[str] = "src",
    dst: str | Sequence[str] = "dst",
    weight: str | None = AUTO,
    read_options: Mapping[str, Any] | None = None,
    duplicates: Literal["sum", "max"] | None = None,
    skip_empty_ids: bool | None = None,
    seed: int | None = None,
    directed: bool | None = None,
    bipartite: bool | None = None,
    local_edge_limit: int | Literal["auto"] | None = None,
    blocks: int | None = None,
    scratch_dir: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
    **unknown: NoReturn,
) -> pandas.DataFrame:
    """Show what a range of resolutions would give under modularity, for about the cost of one run.

    Each row merges the communities of the row above, so it is an estimate. At the same resolution,
    ``detect`` also moves single vertices, and does somewhat better.

    From ``duplicates`` on, an option that is left as ``None`` takes its default.

    Args:
        edges: The graph, in any form that ``detect`` takes.
        vertices: A table of further vertices, as in ``detect``.
        src: The column of one end of each edge, as in ``detect``.
        dst: The column of the other end.
        weight: The column of the weights, as in ``detect``.
        read_options: How to read the edges from a path, as in ``detect``.
        duplicates: How the weights of several rows for one pair combine. Default: 'sum'.
        skip_empty_ids: Leave out the rows in which an end is null or empty, and count them in a
            warning. Default: False.
        seed: The seed of the search's random choices. Default: 0.
        directed: Each edge runs from ``src`` to ``dst``. Default: False.
        bipartite: ``src`` and ``dst`` are separate sets of ids. Default: False.
        local_edge_limit: On Spark, a graph with at most this many edges is handled on the driver.
            'auto' takes what the driver's memory holds. Default: 10000000.
        blocks: On Spark, the number of blocks that the graph is cut into. The default follows the
            graph's size.
        scratch_dir: On Spark, a folder that all machines share, for the job's finished steps. By
            default they are kept in the session's checkpoint directory, or else on the executors.
        progress: Whether to show a progress bar. By default one shows only in a terminal or a
            notebook.

    Returns:
        A pandas DataFrame, even on Spark, with a row for each resolution from the highest down. Its
            columns are ``resolution``, ``communities``, ``median_size``, ``largest``, ``evidence``
            (how strongly the edges support those communities) and ``stability`` (the adjusted Rand
            index with the next row).
    """
    options = with_fixed_limit(Options.for_measuring(_keywords(locals()), SCANNING))
    with _opened(edges, vertices, (src, dst, weight), read_options, options) as inputs:
        rows = Restarts().run(lambda: _run("scan", operations.scan, inputs, options))
    import pandas

    return pandas.DataFrame(rows)


def describe(
    edges: Any,
    membership: Any,
    *,
    vertices: Any = None,
    src: str | Sequence[str] = "src",
    dst: str | Sequence[str] = "dst",
    weight: str | None = AUTO,
    **keywords: Any,
) -> Result[Any]:
    """Return a given membership as a ``Result``, for a report on it. This is not public."""
    options = with_fixed_limit(Options.for_measuring(keywords))
    with _opened(edges, vertices, (src, dst, weight), None, options) as inputs:
        tables = [inputs.read_membership(membership, "membership").membership]

        def job() -> Outcome:
            if options.by:
                return _run_each_group(GroupJob("describe", options), inputs, tables)
            return _run("describe", operations.describe, inputs, options, tables)

        return Result._from_job(job, inputs.origin)


def _keywords(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Return the options among a call's arguments, with unknown keywords for ``Options`` to refuse.

    ``arguments`` is the ``locals()`` of a public function.
    """
    for name, value in arguments["unknown"].items():
        if name in READING_FLAGS:
            cure = f"Pass read_options={{{name!r}: {value!r}}}."
            raise InputError(f"{name} says how to read a file. {cure}")
    return {**{k: v for k, v in arguments.items() if k in SPECS}, **arguments["unknown"]}


def _pairs(arguments: Mapping[str, Any]) -> dict[str, Any]:
    return {name: arguments[name] for name in PAIR_RULES if arguments[name] is not None}


@contextmanager
def _opened(
    edges: object,
    vertices: object,
    names: Any,
    read_options: Any,
    options: Options,
    pairs: Mapping[str, Any] | None = None,
) -> Iterator[Inputs]:
    """Yield a call's inputs. Meanwhile show the progress bar, and explain a lack of memory."""
    with progress_bar(options.progress), explain_out_of_memory():
        if isinstance(edges, Inputs):  # the command has read them, and it also cleans up
            yield edges
            return
        with phase(0.1 * isinstance(edges, (str, os.PathLike)), "reading"):
            inputs = Inputs.from_arguments(edges, vertices, names, read_options, options, pairs)
        with inputs:
            yield inputs


def _membership_reader(inputs: Inputs, membership: object, what: str) -> Callable[[], PreviousRun]:
    """Return a function that gives the membership to each attempt of a job.

    It reads only once, since a stream cannot be read again. But a ``Result`` is asked each time,
    since its tables too can be lost with an executor.
    """
    read = partial(inputs.read_membership, membership, what)
    return read if isinstance(membership, Result) else cache(read)


class _EngineKind(NamedTuple):
    """All that the functions here need to know about the local engine or the Spark engine."""

    open: Callable[..., AbstractContextManager[tuple[Engine, Sequence[Table]]]]
    """A function like ``spark.loading.open_engine``."""
    groupby_module: str
    """The module whose ``run`` does a job for each group of ``by``."""
    reads_lazily: bool
    """Whether the input is read only when the engine is opened."""


def _engine_for(inputs: Inputs) -> _EngineKind:
    if inputs.spark is None:
        return _EngineKind(_open_local_engine, "commspark.groupby.on_one_node", reads_lazily=False)
    from commspark.spark.loading import open_engine

    return _EngineKind(open_engine, "commspark.groupby.on_spark", reads_lazily=True)


@contextmanager
def _open_local_engine(
    source: GraphInput, options: Options, tables: Sequence[Any], *checkpoint_identity: object
) -> Iterator[tuple[Engine, Sequence[Table]]]:
    """Yield the engine and the tables. The last arguments matter only to Spark's checkpoints."""
    with phase(0.3 if options.effort == "fast" else 0.1, "building the graph"):
        engine = LocalEngine(source, options)
    yield engine, [ArrowTable(table) for table in tables]


def _run(
    name: str,
    operation: Callable[..., T],
    inputs: Inputs,
    options: Options,
    tables: Sequence[Any] = (),
) -> T:
    """Open the engine, and return ``operation(engine, *tables)``.

    ``name`` is part of the identity of a Spark job's checkpoint, so it must never change.
    """
    with _engine_for(inputs).open(inputs.source, options, list(tables), name) as (engine, opened):
        return operation(engine, *opened)


def _run_each_group(job: GroupJob, inputs: Inputs, tables: Sequence[Any]) -> Outcome:
    return import_module(_engine_for(inputs).groupby_module).run(job, inputs.source, tables)
