"""The public functions. Each checks its input, and hands it to the engine that the input is for."""

from __future__ import annotations

import os
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cache, partial
from importlib import import_module
from typing import TYPE_CHECKING, Any, Literal, NoReturn, TypeVar

from commspark.core import operations
from commspark.core.engine_protocol import Engine
from commspark.core.memory import edges_that_fit, explain_out_of_memory
from commspark.core.run_summary import Outcome, PreviousRun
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

    By default this maximises modularity, the sum over communities of
    ``inside / m - resolution * (volume / 2m) ** 2``, with FLMIG. Every community is connected, and
    the same seed gives the same labels whatever the order of the rows.

    From ``algorithm`` on, ``None`` means that an option is not given, and its default applies. One
    that is given, and does not apply to the algorithm, is refused.

    Args:
        edges: A Spark DataFrame or GraphFrame, which runs on Spark. Or any other table (pandas,
            polars, Arrow, a list of pairs), a path, a networkx or igraph graph or a sparse matrix.
        vertices: A table with ``id``. Its vertices with no edge each get a community. It also
            holds the columns that ``one_per`` and ``agree_on`` name.
        src: The column of one end of each edge: integers, strings, decimals, bytes or dates. Or
            a list of columns, such as a record's source and its number. The id is then their text,
            joined by colons, as in 'crm:7', and every other table has that text as its id.
        dst: The column of the other end, or as many columns as ``src`` lists.
        weight: A column, or ``None`` for 1 a row. The default is ``weight``, if there is one.
        initial: An earlier membership, result or output to start from. Its ids are carried on.
        read_options: For a path: settings that the file leaves open, such as ``encoding``.
        algorithm: The method. Default: 'flmig'.
        objective: What to maximise: 'modularity', 'cpm', 'f', 'f2', 'm' or, for lci, 'r'. The
            default is 'f2' for constrained-louvain and lci, and else 'modularity'.
        resolution: Higher gives smaller communities. On modularity, 'auto' chooses the one that the
            graph supports best, which a large graph needs, and 'finest' finds the smallest groups
            that the edges support, each at its own scale. cpm requires a number. Default: 1.0.
        n_communities: Find exactly so many, instead of using a resolution. Components with under
            1% of the volume are one each, on top. By default the number is found.
        signed: Weights may be negative, and then keep their ends apart. The objective is cpm, at
            resolution 0 unless one is given: correlation clustering. Default: False.
        threshold: For scored pairs: ``signed``, on each score less this. Repeated rows combine
            first, by 'max' unless ``duplicates`` is given. By default there is none.
        directed: Each edge runs from ``src`` to ``dst``, and modularity is Leicht and Newman's.
            Default: False.
        bipartite: ``src`` and ``dst`` are separate sets of ids, and modularity is Barber's. Tables
            of vertices gain the column ``side``. With ``signed`` or ``threshold``, the rows are
            scored pairs between two tables, and modularity is the plain one. Default: False.
        by: A column, or several. The rows with each value are a graph of their own, and every table
            gains the columns. By default all rows are one graph.
        one_per: A column of ``vertices``, or several. No community has two vertices with the same
            value in one of them. Null is free. By default there is no such rule.
        agree_on: A column of ``vertices``, or several. No community has two different values in
            one of them. Null is free. By default there is no such rule.
        must_link: A table or path of ``src`` and ``dst``, or a list of pairs. Each pair shares a
            community. It adds no weight.
        cannot_link: The same, for pairs that never share a community.
        effort: How much work to spend. Default: 'balanced'.
        seed: The same seed gives the same labels. Default: 0.
        duplicates: How the weights of several rows for one pair combine. Default: 'sum'.
        skip_empty_ids: Leave out the rows in which an end is null or empty, and count them in a
            warning. Default: False.
        max_community_size: A hard cap, in vertices. By default there is none.
        min_community_size: Smaller communities join their best neighbour. By default none does.
        hierarchy: Also find nested levels, from fine to coarse. The last is the membership or,
            with 'finest', the first is. Default: False.
        min_gain: With ``initial``: a change must raise the objective by this share of what it
            touches. 0 takes every gain, as ``signed`` and ``threshold`` do unless this is given.
            Default: 0.002.
        min_modularity: Fail if modularity is below this. By default there is no floor.
        max_changed_share: With ``initial``: fail if a larger share of the vertices changed
            community, or if the two runs share no vertex. By default there is no ceiling.
        local_edge_limit: On Spark: the most edges that go to the driver, or 'auto' for what its
            memory holds. Default: 10000000.
        blocks: On Spark: how many parts the graph is cut into. The default follows its size.
        scratch_dir: On Spark: a folder that all machines share. With one, a lost executor costs
            no finished step, and a job resumes after a crash. By default, steps are kept in the
            session's checkpoint directory, or else on the executors: if one of those is lost, the
            job starts again, at most twice.
        alpha: The exponent of the objective f. Default: 1.0.
        paper_form: Run FLMIG as published, without refinement. Default: False.
        beta: FLMIG: the share of the vertices that an iteration takes out. Default: 0.5.
        epsilon: FLMIG: how randomly they are put back. Default: 0.01.
        cooling: FLMIG: the temperature's factor for each iteration. Default: 0.9.
        patience: FLMIG: stop after so many iterations with no new best. The default follows the
            effort.
        stop_share: Fast Louvain: end a level when a smaller share of the vertices moved in a
            sweep. Default: 0.001.
        tree_limit: Fast Louvain: the largest hanging tree, in vertices, that joins the vertex
            that it hangs from. Default: 8.
        disband_size: Constrained Louvain: disband communities with fewer vertices. Default: 4.
        disband_f2: Constrained Louvain: disband those whose F2 is no higher. Default: 0.25.
        runs: Not for FLMIG: keep the best of so many runs. The default follows the effort.
        progress: Show a bar. By default one shows in a terminal or a notebook only.

    Returns:
        A result whose tables are Spark's for Spark input, and else pandas'.

    Raises:
        InputError: The data or the options are wrong.
        GateError: The result missed ``min_modularity`` or ``max_changed_share``.
        SetupError: The machine or the cluster lacks something, such as Java or a package.
        IntegrityError: On Spark, data that the job had stored was lost, so it has no result.

    Example:
        >>> import pandas as pd
        >>> edges = pd.DataFrame({"src": [1, 2, 3, 3, 4, 5, 6], "dst": [2, 3, 1, 4, 5, 6, 4]})
        >>> detect(edges).to_sets()
        [{1, 2, 3}, {4, 5, 6}]

    References:
        The methods are those of Toumi et al. (FLMIG), Blondel et al. 2008 (Louvain), Zhang et al.
        2021 (Fast Louvain), Yao et al. 2023 (constrained Louvain) and Zhu, Ren, Ma and Gao (LCI).
        FLMIG's refinement is that of Traag, Waltman and van Eck 2019 (Leiden).
    """
    keywords, pairs = _given(locals()), _pairs(locals())
    options = _settled(Options.from_keywords(keywords, warm=initial is not None, pairs=pairs))
    started = time.perf_counter()
    precompile.start_precompiling()
    with _opened(edges, vertices, (src, dst, weight), read_options, options, pairs) as inputs:
        read_initial = _reader(inputs, initial, "earlier membership")
        read = started

        def job() -> Outcome:
            nonlocal read
            earlier = None if initial is None else read_initial()
            read = time.perf_counter()
            given = [earlier.membership] if earlier else []
            if options.by:
                memory = earlier and replace(earlier, membership=None)
                return _for_each_group(GroupJob("detect", options, memory), inputs, given)
            with _engine(inputs, options, given, "detect", earlier) as (engine, tables):
                if inputs.spark is not None:  # it reads lazily
                    read = time.perf_counter()
                before = earlier and replace(earlier, membership=tables[0])
                return operations.detect(engine, before)

        result = Result._of(job, inputs.origin)
    if not (pairs or options.rule_columns):
        result._surviving(lambda: operations.warn_of_mere_components(result._held(), options))
    operations.warn_of_weak_evidence(
        result.summary, advise=resolution is None and not n_communities
    )
    seconds = {"read": read - started, "detect": time.perf_counter() - read, "write": 0.0}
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
    """Score any membership of a graph.

    Args:
        edges: The graph. It, ``vertices``, ``src``, ``dst``, ``weight`` and ``read_options`` are
            as for :func:`detect`. From ``duplicates`` on, ``None`` means the default.
        membership: A table with ``id`` and ``community``, a result or an output.
        truth: The same, for known groups. It may cover only some vertices.
        duplicates: How the weights of several rows for one pair combine. Default: 'sum'.
        skip_empty_ids: Leave out the rows in which an end is null or empty, and count them in a
            warning. Default: False.
        resolution: For modularity and cpm. Give one if you want ``cpm``: there it is a weight for
            each pair of vertices, and the default means nothing. Default: 1.0.
        signed: Weights may be negative. ``cpm`` counts them, at resolution 0 unless one is given,
            and the other scores are those of the positive edges. Default: False.
        threshold: ``signed``, on each weight less this. By default there is none.
        directed: ``modularity`` is Leicht and Newman's. The other scores ignore directions.
            Default: False.
        bipartite: The tables have a ``side``. ``modularity`` is Barber's, unless the weights are
            signed. Default: False.
        by: Columns that cut all the tables into separate graphs. Counts and sums are then added up,
            and the other scores averaged. By default all rows are one graph.
        one_per: Columns of ``vertices`` in which no community should have a value twice. By
            default there is no such rule.
        agree_on: Columns of ``vertices`` in which no community should have two different values.
            By default there is no such rule.
        must_link: A table, path or list of pairs that should each share a community.
        cannot_link: The same, for pairs that should not.
        alpha: The exponent of the objective f. Default: 1.0.
        local_edge_limit: On Spark: the most edges that go to the driver, or 'auto' for what its
            memory holds. Default: 10000000.
        blocks: On Spark: how many parts the graph is cut into. The default follows its size.
        scratch_dir: On Spark: a folder that all machines share. By default, steps are kept in the
            session's checkpoint directory, or else on the executors.
        progress: Show a bar. By default one shows in a terminal or a notebook only.

    Returns:
        ``modularity``, ``cpm``, ``f``, ``f2``, ``m``, ``r``, ``vertices``, ``edges``,
        ``communities`` and ``disconnected_communities``. With ``truth``, also ``nmi``, ``ari`` and
        ``truth_vertices``. With any rule, also ``violations``: how many communities break one.

    Example:
        >>> import pandas as pd
        >>> edges = pd.DataFrame({"src": [1, 3], "dst": [2, 4]})
        >>> membership = pd.DataFrame({"id": [1, 2, 3, 4], "community": list("aabb")})
        >>> score(edges, membership)["modularity"]
        0.5
    """
    options, pairs = _settled(Options.for_measuring(_given(locals()))), _pairs(locals())
    with _opened(edges, vertices, (src, dst, weight), read_options, options, pairs) as inputs:
        readers = [_reader(inputs, membership, "membership")]
        readers += [] if truth is None else [_reader(inputs, truth, "truth")]

        def job() -> dict[str, Any]:
            given = [read().membership for read in readers]
            if options.by:
                return _for_each_group(GroupJob("score", options), inputs, given).summary
            with _engine(inputs, options, given, "score") as (engine, tables):
                return operations.score(engine, *tables)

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
    """A table of ``id`` and ``centrality``: the local centrality index of Zhu, Ren, Ma and Gao.

    It is ``(k - a) / (k + a)``, where ``k`` is a vertex's degree and ``a`` the weighted mean degree
    of its neighbours, and 0 for a vertex with none.

    Args:
        edges: The graph. It, ``vertices``, ``src``, ``dst``, ``weight`` and ``read_options`` are
            as for :func:`detect`. From ``duplicates`` on, ``None`` means the default.
        duplicates: How the weights of several rows for one pair combine. Default: 'sum'.
        skip_empty_ids: Leave out the rows in which an end is null or empty, and count them in a
            warning. Default: False.
        resolution: Ignored. It is accepted so that the keywords of :func:`score` can be passed
            here too. Default: 1.0.
        alpha: Ignored, for the same reason. Default: 1.0.
        local_edge_limit: On Spark: the most edges that go to the driver, or 'auto' for what its
            memory holds. Default: 10000000.
        blocks: On Spark: how many parts the graph is cut into. The default follows its size.
        scratch_dir: On Spark: a folder that all machines share. By default, steps are kept in the
            session's checkpoint directory, or else on the executors.

    Example:
        >>> import pandas as pd
        >>> star = pd.DataFrame({"src": [1, 1, 1], "dst": [2, 3, 4]})
        >>> local_centrality(star)["centrality"].tolist()
        [0.5, -0.5, -0.5, -0.5]
    """
    options = _settled(Options.for_measuring(_given(locals()), MEASURING))
    with Inputs(edges, vertices, (src, dst, weight), read_options, options) as inputs:
        return for_user(_on_graph_alone(operations.centrality, inputs, options), inputs.origin)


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
    """What a range of resolutions would give under modularity, for about the cost of one run.

    Each row merges the communities of the row above, so it is an estimate: :func:`detect` at that
    resolution also moves single vertices, and does somewhat better.

    Args:
        edges: The graph. It, ``vertices``, ``src``, ``dst``, ``weight`` and ``read_options`` are
            as for :func:`detect`. From ``duplicates`` on, ``None`` means the default.
        duplicates: How the weights of several rows for one pair combine. Default: 'sum'.
        skip_empty_ids: Leave out the rows in which an end is null or empty, and count them in a
            warning. Default: False.
        seed: The same seed gives the same table. Default: 0.
        directed: As for :func:`detect`. Default: False.
        bipartite: Likewise. Default: False.
        local_edge_limit: On Spark: the most edges that go to the driver, or 'auto' for what its
            memory holds. Default: 10000000.
        blocks: On Spark: how many parts the graph is cut into. The default follows its size.
        scratch_dir: On Spark: a folder that all machines share. By default, steps are kept in the
            session's checkpoint directory, or else on the executors.
        progress: Show a bar. By default one shows in a terminal or a notebook only.

    Returns:
        A pandas table, on either engine, from the highest resolution down: ``resolution``,
        ``communities``, ``median_size``, ``largest``, ``evidence`` and ``stability``, which is the
        adjusted Rand index with the next row.
    """
    options = _settled(Options.for_measuring(_given(locals()), SCANNING))
    with _opened(edges, vertices, (src, dst, weight), read_options, options) as inputs:
        rows = _on_graph_alone(operations.scan, inputs, options)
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
    """The result that a given membership would be, for a report on it."""
    options = _settled(Options.for_measuring(keywords))
    with (
        progress_bar(options.progress),
        Inputs(edges, vertices, (src, dst, weight), None, options) as inputs,
    ):
        given = [inputs.membership(membership, "membership")]

        def job() -> Outcome:
            if options.by:
                return _for_each_group(GroupJob("describe", options), inputs, given)
            with _engine(inputs, options, given, "describe") as (engine, tables):
                return operations.describe(engine, *tables)

        return Result._of(job, inputs.origin)


def _given(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """The options among a call's arguments, and its unknown keywords for them to refuse."""
    for name, value in arguments["unknown"].items():
        if name in READING_FLAGS:
            cure = f"Pass read_options={{{name!r}: {value!r}}}."
            raise InputError(f"{name} says how to read a file. {cure}")
    return {**{k: v for k, v in arguments.items() if k in SPECS}, **arguments["unknown"]}


def _pairs(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Return the rules' tables of pairs among a call's arguments."""
    return {name: arguments[name] for name in PAIR_RULES if arguments[name] is not None}


def _settled(options: Options) -> Options:
    """Choose an automatic limit once, since a restart with another one could give other labels."""
    is_automatic = options.local_edge_limit == "auto"
    return replace(options, local_edge_limit=edges_that_fit()) if is_automatic else options


@contextmanager
def _opened(
    edges: object,
    vertices: object,
    names: Any,
    read_options: Any,
    options: Options,
    pairs: Mapping[str, Any] | None = None,
) -> Iterator[Inputs]:
    with progress_bar(options.progress), explain_out_of_memory():
        with phase(0.1 * isinstance(edges, (str, os.PathLike)), "reading"):
            inputs = Inputs(edges, vertices, names, read_options, options, pairs)
        with inputs:
            yield inputs


def _reader(inputs: Inputs, membership: object, what: str) -> Callable[[], PreviousRun]:
    """Return a function that gives a membership to each attempt of a job.

    A stream can be read only once. A result is asked each time, since its tables can be lost too.
    """
    read = partial(inputs.earlier, membership, what)
    return read if isinstance(membership, Result) else cache(read)


def _on_graph_alone(operation: Callable[[Engine], T], inputs: Inputs, options: Options) -> T:
    def job() -> T:
        with _engine(inputs, options, [], operation.__name__) as (engine, _):
            return operation(engine)

    return Restarts().run(job)


def _for_each_group(job: GroupJob, inputs: Inputs, tables: Sequence[Any]) -> Outcome:
    engine = import_module(
        "commspark.groupby.on_one_node" if inputs.spark is None else "commspark.groupby.on_spark"
    )
    return engine.run(job, inputs.source, tables)


@contextmanager
def _engine(
    inputs: Inputs,
    options: Options,
    tables: Sequence[Any],
    operation: str,
    earlier: PreviousRun | None = None,
) -> Iterator[tuple[Engine, Sequence[Table]]]:
    if inputs.spark is None:
        with phase(0.3 if options.effort == "fast" else 0.1, "building the graph"):
            engine = LocalEngine(inputs.source, options)
        yield engine, [ArrowTable(table) for table in tables]
        return
    from commspark.spark.loading import open_engine

    with open_engine(inputs.source, options, tables, operation, earlier) as opened:
        yield opened
