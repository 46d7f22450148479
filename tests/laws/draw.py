"""Draws a *case* from a seed: a graph, the types of its columns, and the options of a job."""

import datetime
import decimal
import random
import uuid
from dataclasses import dataclass, field, replace

import networkx as nx
import numpy as np
import pandas as pd
import pyarrow as pa

from commspark.options import ALGORITHMS, COLUMN_RULES, PAIR_RULES, SPECS, objectives_of

TABLES = ("vertices", "initial", *PAIR_RULES)
"""The tables that a case may have beside its edges."""


@dataclass(frozen=True)
class Case:
    """A job. Its tables have small numbers for ids and groups, which ``spelled`` turns into the
    types that a user has. An id that is missing is -1."""

    seed: int
    options: dict
    rows: pd.DataFrame  # src, dst, and perhaps weight and tenant
    vertices: pd.DataFrame = None
    initial: pd.DataFrame = None
    must_link: pd.DataFrame = None
    cannot_link: pd.DataFrame = None
    ids: str = "int64"  # a key of IDS
    keys: str = "integers"  # a key of KEYS
    from_file: bool = False  # on one node, whether the edges come from Parquet
    as_if_large: bool = False  # whether the sizes from which other code takes over are lowered
    large: bool = False  # whether it has over 100,000 edges
    about: str = ""

    def random(self, purpose):
        """Return a stream of its own for each purpose, so that a new draw changes no other."""
        return random.Random(f"{self.seed} {purpose}")

    def given(self, **options):
        """Return the case with these options. None takes one out."""
        merged = {**self.options, **options}
        return replace(self, options={k: v for k, v in merged.items() if v is not None})

    def spelled(self, table):
        """Return one of the case's tables as Arrow, in the case's types."""
        columns = {name: pa.array(table[name]) for name in table}
        for name in {"src", "dst", "id", "tenant"}.intersection(table):
            kind, spell = KEYS[self.keys] if name == "tenant" else IDS[self.ids]
            codes, numbers = pd.factorize(table[name])
            values = [None if number < 0 else spell(number) for number in numbers.tolist()]
            columns[name] = pa.array(values, kind).take(codes)
        return pa.table(columns)

    def __str__(self):
        extras = (*TABLES, "from_file", "as_if_large")
        has = [name for name in extras if getattr(self, name) is not None]
        has = [name for name in has if getattr(self, name) is not False]
        types = [f"{self.ids} ids", *[f"{self.keys} keys"] * ("by" in self.options)]
        return f"{len(self.rows):,} rows of {', '.join([self.about, *types, *has])}: {self.options}"


# Each spelling keeps the order of the numbers, so one node must find the very same communities.
IDS = {
    "int64": (pa.int64(), lambda v: v),
    "int32": (pa.int32(), lambda v: 3 * v - 40),
    "extreme": (pa.int64(), lambda v: v - 2**63 if v < 9 else 2**63 - 10**7 + v),
    "float": (pa.float64(), lambda v: float(v)),
    "zero-padded": (pa.string(), lambda v: f"{v:07d}"),
    "awkward": (pa.string(), lambda v: f'={v:07d}, "東京"\t\''),
    "uuid": (pa.string(), lambda v: str(uuid.UUID(int=(v << 100) + v * 7919))),
    "bytes": (pa.binary(), lambda v: v.to_bytes(4, "big")),
    "decimal": (pa.decimal128(12, 2), lambda v: decimal.Decimal(v) / 4),
    "date": (pa.date32(), lambda v: datetime.date(1969, 12, 1) + datetime.timedelta(v)),
}
KEYS = {
    "integers": (pa.int64(), lambda g: None if g == 2 else 10 - g),
    "names": (pa.string(), lambda g: None if g == 1 else f"shop: {g}, é"),
    "lookalikes": (pa.string(), lambda g: ["01", "1", "", "1.0", "NA"][g] if g < 5 else f"{g}"),
    "dates": (pa.date32(), lambda g: datetime.date(2026, 1, 1) + datetime.timedelta(g)),
}


def planted(rng, n):
    size = rng.randint(4, 16)
    groups, inside = max(2, n // size), rng.uniform(0.5, 1)
    graph = nx.Graph()
    for first in range(0, groups * size, size):
        group = nx.gnp_random_graph(size, inside, rng)
        graph.add_edges_from((first + u, first + v) for u, v in group.edges)
    between = int(rng.uniform(0.03, 0.3) * graph.size())
    graph.add_edges_from(rng.sample(range(groups * size), 2) for _ in range(between))
    return graph


def hubs(rng, n):
    graph = rng.choice([planted, forest])(rng, n)
    others = list(graph)
    for hub in range(-rng.randint(1, 3), 0):
        graph.add_edges_from((hub, v) for v in rng.sample(others, len(others) * 4 // 5))
    return graph


def forest(rng, n):
    reach = rng.choice([1, 3, n])  # from paths to bushes
    parents = ((v, rng.randrange(max(0, v - reach), v)) for v in range(1, n + 1))
    return nx.Graph(edge for edge in parents if edge[0] == 1 or rng.random() < 0.95)


def components(rng, n):
    makers = nx.complete_graph, nx.star_graph, nx.path_graph, nx.cycle_graph
    return nx.disjoint_union_all(rng.choice(makers)(rng.randint(2, 7)) for _ in range(1 + n // 4))


SHAPES = {
    "planted groups": planted,
    "hubs": hubs,
    "a forest": forest,
    "many components": components,
    "a ring of cliques": lambda rng, n: nx.ring_of_cliques(2 + n // 5, rng.randint(3, 6)),
    "preferential attachment": lambda rng, n: nx.barabasi_albert_graph(n + 3, 2, rng),
    "noise": lambda rng, n: nx.gnm_random_graph(n + 1, 3 * n, rng),
}
WEIGHTS = {
    "no": None,
    "equal": lambda rng, m: np.full(m, rng.choice([1, 5, 0.1, 1e-9, 1e12])),
    "uniform": lambda rng, m: rng.uniform(0.1, 2, m),
    "float32": lambda rng, m: rng.uniform(0.1, 2, m).astype(np.float32),
    "whole": lambda rng, m: rng.geometric(0.4, m),
    "heavy-tailed": lambda rng, m: 1 + rng.pareto(0.8, m),
    "partly zero": lambda rng, m: rng.integers(0, 3, m) / 2,
}
# Eighths add up exactly, so that there is no doubt about which sums are 0, or the threshold.
SIGNED = {"signed": lambda rng, m: rng.integers(-8, 17, m) / 8}
SCORES = {
    "scores as": lambda rng, m: rng.integers(0, 11, m) / 10,
    "float32 scores as": lambda rng, m: (rng.integers(0, 11, m) / 10).astype(np.float32),
}
SUMMED_SCORES = {"scores as": lambda rng, m: rng.integers(0, 9, m) / 8}


@dataclass(frozen=True)
class Option:
    chance: float
    values: object  # a list to choose from, or a function from the case so far to one
    suits: object = field(default=lambda case: True)  # whether it goes with the case so far


def objective(case):
    options = case.options
    own = "cpm" if is_signed(case) else ALGORITHMS[options.get("algorithm", "flmig")]
    return options.get("objective", own)


def is_signed(case):
    return case.options.get("signed", False) or "threshold" in case.options


def has_directions(case):
    has_sides = case.options.get("bipartite", False)
    return case.options.get("directed", False) or (has_sides and not is_signed(case))


def is_plain(case):
    return not (is_signed(case) or has_directions(case))


def _takes_signs(case):
    return not (is_signed(case) or case.options.get("directed", False))


def _is_warm(case):
    return case.initial is not None


def _takes_rules(case):
    algorithm = case.options.get("algorithm", "flmig")
    return algorithm in SPECS["one_per"].algorithms and "n_communities" not in case.options


def _resolutions(case):
    return (
        [0.01, 0.1, 0.5] if objective(case) == "cpm" else [0, 0.4, 2.5, 30, *["auto", "finest"] * 3]
    )


def _objectives(case):
    return objectives_of(case.options.get("algorithm", "flmig"))


# The options, in the order of their drawing. One is drawn with its chance where it applies to the
# algorithm and suits the case, and else with _CHANCE_OF_A_SLIP, so that refusals are met too.
OPTIONS = {
    "algorithm": Option(0.45, list(ALGORITHMS)),
    "directed": Option(0.15, [True]),
    "bipartite": Option(0.15, [True], is_plain),
    "threshold": Option(0.2, [0.5, 0.5, 0.8, 0.9, 1, 0], _takes_signs),
    "signed": Option(0.12, [True], _takes_signs),
    "by": Option(0.25, ["tenant"]),
    "objective": Option(0.35, _objectives, is_plain),
    "n_communities": Option(
        0.12, [1, 2, 3, 7], lambda case: objective(case) == "modularity" and not _is_warm(case)
    ),
    "resolution": Option(
        0.5,
        _resolutions,
        lambda case: (
            objective(case) in ("modularity", "cpm") and "n_communities" not in case.options
        ),
    ),
    "alpha": Option(0.6, [0.8, 1.3], lambda case: objective(case) == "f"),
    "effort": Option(0.7, ["fast"] * 10 + ["balanced", "best"]),
    "seed": Option(0.7, [1, -5, 42, 2**63 - 1, -(2**63)]),
    "duplicates": Option(0.3, ["sum", "max"]),
    "skip_empty_ids": Option(0.1, [True]),
    "max_community_size": Option(0.25, [1, 3, 5, 12, 40]),
    "min_community_size": Option(0.2, [2, 3, 8]),
    "one_per": Option(0.15, ["source"], _takes_rules),
    "agree_on": Option(0.12, ["passport"], _takes_rules),
    "hierarchy": Option(0.2, [True], lambda case: objective(case) != "r"),
    "min_gain": Option(0.4, [0, 0, 0.05], _is_warm),
    "max_changed_share": Option(0.2, [0.1, 1], _is_warm),
    "min_modularity": Option(0.08, [-1, 0.3, 0.9]),
    "blocks": Option(0.9, [1, 2, 2, 3, 5]),
    "paper_form": Option(0.1, [True]),
    "beta": Option(0.1, [0, 0.2, 1]),
    "epsilon": Option(0.1, [0.001, 1]),
    "cooling": Option(0.1, [0, 0.5, 1]),
    "patience": Option(0.1, [0, 3]),
    "stop_share": Option(0.3, [0, 0.05]),
    "tree_limit": Option(0.3, [0, 1, 50]),
    "disband_size": Option(0.3, [0, 10]),
    "disband_f2": Option(0.3, [0, 0.6]),
    "runs": Option(0.5, [1, 3]),
    "progress": Option(0.05, [False]),
}
DRAWN_ELSEWHERE = {
    "local_edge_limit": "It follows the size of the graph, so that Spark really does the work.",
    "scratch_dir": "It is a new folder each time. Law 7 gives one, and so does a third of law 3.",
}
_CHANCE_OF_A_SLIP = 0.004


def options_of(seed):
    """Return the case of a seed as yet without its tables."""
    case = Case(seed, {}, None)
    rng = case.random("types")
    case = replace(case, ids=rng.choice(["int64", *IDS]), keys=rng.choice(list(KEYS)))
    case = replace(case, from_file=rng.random() < 0.3, as_if_large=rng.random() < 0.4)
    is_warm = rng.random() < 0.25
    for name, option in OPTIONS.items():
        case, rng = _with_start(case, is_warm), case.random(name)
        takers, algorithm = SPECS[name].algorithms, case.options.get("algorithm", "flmig")
        suits = option.suits(case) and (not takers or algorithm in takers)
        if rng.random() < (option.chance if suits else _CHANCE_OF_A_SLIP):
            values = option.values(case) if callable(option.values) else option.values
            case = case.given(**{name: rng.choice(values)})
    return case


def draw(seed, on_spark, large=False):
    """Return the case of a seed. A ``large`` one has over 100,000 edges."""
    case = replace(options_of(seed), large=large)
    if large:  # the longer searches would take minutes
        case = case.given(effort="fast", paper_form=None, patience=None)
    case = _with_rows(case, on_spark)
    case = _with_flaws(_with_rules(_with_vertices(case)))
    if on_spark:
        if case.random("effort on Spark").random() < 0.7:  # each further V-cycle takes as long
            case = case.given(effort="fast")
        # Each level takes seconds. With the last share, the driver or the tasks do it all.
        share = case.random("limit").choice([0.2, 0.45, 0.6, 0.6, 0.6, 3])
        most = case.rows.drop(columns="weight", errors="ignore").drop_duplicates()
        most = most["tenant"].value_counts().max() if "tenant" in most else len(most)
        case = case.given(local_edge_limit=int(share * most))
    return case


def _with_start(case, is_warm):
    """Say whether there is an earlier membership. Its rows are drawn with the vertices."""
    takers = SPECS["min_gain"].algorithms
    can = case.options.get("algorithm", "flmig") in takers or case.random("start").random() < 0.05
    return replace(case, initial=pd.DataFrame() if is_warm and can else None)


def _with_rows(case, on_spark):
    rng, large = case.random("graph"), case.large
    shape, numbers = rng.choice(list(SHAPES)), np.random.default_rng(rng.getrandbits(64))
    n = rng.randint(120, 400) if on_spark else rng.choice([1, 4, 12, 30, 30, 60, 60, 150])
    if not on_spark and (case.options.get("effort") == "best" or "paper_form" in case.options):
        n = min(n, 12)  # these search for hundreds of iterations
    graphs = [SHAPES[shape](rng, n)]
    while large and graphs[0].size() < 160_000:  # zero weights take up to a third of them out
        n = n * 170_000 // graphs[0].size() + 1
        graphs = [SHAPES[shape](rng, n)]
    if "by" in case.options:
        small = (rng.choice(list(SHAPES.values())) for _ in range(rng.randint(0, 5)))
        graphs += [make(rng, rng.randint(1, 20)) for make in small]
    parts = [_rows_of(graph, numbers).assign(tenant=at) for at, graph in enumerate(graphs)]
    rows = pd.concat(parts, ignore_index=True)
    if large and not on_spark and rng.random() < 0.4:  # enough for the streaming reader
        rows = pd.concat([rows] * (1 + 3_000_000 // len(rows)), ignore_index=True)
        case = replace(case, from_file=True, as_if_large=False)

    kinds = SIGNED if case.options.get("signed") else WEIGHTS
    if "threshold" in case.options:
        kinds = SUMMED_SCORES if case.options.get("duplicates") == "sum" else SCORES
    weights = rng.choice(list(kinds))
    if kinds[weights]:
        rows["weight"] = kinds[weights](numbers, len(rows))
    if weights == "uniform" and rng.random() < 0.2:
        rows.loc[0, ["dst", "weight"]] = rows["src"][0], 1e9
        weights = "a heavy loop and uniform"
    rows = rows if "by" in case.options else rows.drop(columns="tenant")
    return replace(case, rows=rows, about=f"{shape} with {weights} weights")


def _rows_of(graph, rng):
    """Return the edges under shuffled ids, perhaps with repeated rows and self-loops."""
    ends = np.array(list(nx.convert_node_labels_to_integers(graph).edges) or [(0, 0)])
    ends = rng.permutation(ends.max() + 1)[ends]
    repeats, loops = (
        ends[rng.random(len(ends)) < rng.choice([0, 0, share])] for share in (0.4, 0.05)
    )
    ends = np.concatenate([ends, repeats, repeats[::3], loops[:, [0, 0]]])
    return pd.DataFrame(rng.permuted(ends, axis=1), columns=["src", "dst"])


def vertices_of(case):
    """Return a table with a row for each end of an edge."""
    rows = case.rows.drop(columns="weight", errors="ignore").drop_duplicates()
    ends = [
        rows.drop(columns=other).rename(columns={side: "id"}).assign(side=side)
        for side, other in (("src", "dst"), ("dst", "src"))
    ]
    table = pd.concat(ends).drop(columns=[] if case.options.get("bipartite") else "side")
    return table.drop_duplicates().sort_values(list(table), ignore_index=True)


def _with_vertices(case):
    """Add a table of vertices, and the earlier membership. Both have ids that no edge has."""
    rng, known = np.random.default_rng(case.random("vertices").getrandbits(64)), vertices_of(case)
    strangers = known.sample(3, replace=True, random_state=rng)
    strangers["id"] = known["id"].max() + np.array([1, 2, 3])
    if rng.random() < 0.25:
        case = replace(case, vertices=pd.concat([strangers[:2], known.sample(1, random_state=rng)]))
    if case.initial is None:
        return case
    # Stars around random vertices: partly right, often in pieces, and sometimes over a cap.
    centre = case.rows.groupby("src")["dst"].min()
    earlier = pd.concat([known.sample(frac=0.9, random_state=rng), strangers[1:]])
    labels = earlier["id"].map(centre).fillna(earlier["id"]).astype("int64")
    return replace(case, initial=earlier.assign(community=labels // rng.choice([1, 5, 50]) * 3 - 4))


def _with_rules(case):
    """Add the columns that the options name, and tables of pairs. Some pairs have unknown ids."""
    rng, known = np.random.default_rng(case.random("rules").getrandbits(64)), vertices_of(case)
    if names := [case.options[rule] for rule in COLUMN_RULES if rule in case.options]:
        listed = pd.concat([known.sample(frac=0.9, random_state=rng), case.vertices])
        listed = listed.drop_duplicates(ignore_index=True)
        for name in names:
            values = rng.integers(rng.choice([2, 5, 50]), size=len(listed))
            is_given = rng.random(len(listed)) < rng.choice([0.05, 0.5, 1])
            listed[name] = np.where(is_given, values, np.nan)
        case = replace(case, vertices=listed)
    for name in PAIR_RULES:
        if rng.random() < (0.15 if _takes_rules(case) else _CHANCE_OF_A_SLIP):
            count = rng.choice([1, 3, 1 + min(len(case.rows), 1_000) // 10])
            pairs = case.rows.drop(columns="weight", errors="ignore")
            pairs = pairs.sample(count, replace=True, random_state=rng)
            strangers = rng.integers(known["id"].max() + 3, size=count)
            pairs["dst"] = np.where(rng.random(count) < 0.5, pairs["dst"], strangers)
            case = replace(case, **{name: pairs})
    return case


def _with_flaws(case):
    """Add the bad rows that an error must name a cure for, or that an option skips."""
    rng, rows = case.random("flaws"), case.rows
    if rng.random() < (0.8 if "skip_empty_ids" in case.options else 0.02):
        rows = pd.concat([rows, rows[:1].assign(src=-1), rows[:2].assign(dst=-1)])
    if "weight" in rows and rows["weight"].dtype == float and rng.random() < 0.03:
        rows = pd.concat([rows, rows[:1].assign(weight=rng.choice([-0.5, np.nan, np.inf]))])
    return replace(case, rows=rows.reset_index(drop=True))
