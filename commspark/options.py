"""The options of a detection: their defaults, their help and their checks.

The command line builds its flags from this module, so it imports nothing heavy.
"""

from __future__ import annotations

import difflib
import math
import numbers
import os
import re
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, fields, replace
from typing import Any

from commspark.errors import InputError
from commspark.objectives import DECLARED, DEGREE, DIRECTED

DEFAULT_LOCAL_EDGE_LIMIT = 10_000_000
DEFAULT_MIN_GAIN = 0.002
EDGES_PER_BLOCK = 2_500_000
MIN_BLOCKS = 8
MAX_BLOCKS = 65_535  # a block's number travels in 16 bits
# A stage has at most one task for each block. So a graph that is large enough to keep a cluster
# busy gets smaller blocks than memory asks for, until there are enough for 256 cores.
_ROWS_FOR_FEW_BLOCKS, _ROWS_FOR_ANOTHER_BLOCK, _BLOCKS_FOR_CORES = 10_000_000, 360_000, 256

ALGORITHMS = {  # each with its default objective
    "flmig": "modularity",
    "louvain": "modularity",
    "fast-louvain": "modularity",
    "constrained-louvain": "f2",
    "lci": "f2",
}
# The options that apply to measuring a given membership. SCORING and SCANNING, below, are those
# that score and scan accept.
MEASURING = (
    *("skip_empty_ids", "duplicates", "resolution", "alpha"),
    *("local_edge_limit", "blocks", "scratch_dir"),
)
KINDS = ("directed", "bipartite", "by")  # the options that say what kind of graph the edges are
COLUMN_RULES = ("one_per", "agree_on")
PAIR_RULES = ("must_link", "cannot_link")
"""The rules that are tables of pairs. Like ``initial``, they are inputs rather than options."""
SCORING = (*MEASURING, *KINDS, *COLUMN_RULES, "signed", "threshold", "progress")
SCANNING = (
    "progress",
    "skip_empty_ids",
    "duplicates",
    "seed",
    "local_edge_limit",
    "blocks",
    "scratch_dir",
    *KINDS[:2],
)
# The general-purpose algorithms, which take rules, warm starts and every kind of graph.
_GENERAL = ("flmig", "louvain", "fast-louvain")
_OUTPUT_COLUMNS = re.compile(
    "id|side|community|size|internal_weight|volume|conductance|src|dst|weight|share|event|earlier|"
    r"overlap|earlier_size|vertices|edges|communities|modularity|resolution|level_\d+",
    re.IGNORECASE,
)
VALUE_COLUMN = re.compile(r"value_\d+", re.IGNORECASE)
"""The pattern of the names that the engines give to the columns of ``Options.rule_columns``."""

# For the message about an unknown keyword: what else a call takes, and other libraries' words.
_GRAPH_KEYWORDS = ("vertices", "src", "dst", "weight", "read_options")
NAMES_ELSEWHERE = {
    "gamma": "resolution",
    "k": "n_communities",
    "n_clusters": "n_communities",
    "num_communities": "n_communities",
    "method": "algorithm",
    "nodes": "vertices",
    "random_state": "seed",
    "source": "src",
    "target": "dst",
}


def objectives_of(algorithm: str) -> list[str]:
    """Return the objectives that an algorithm can maximise, with its default first."""
    names = list(DECLARED)
    if algorithm == "lci":  # it tracks no mass of a community but its volume
        names = [*(name for name in names if DECLARED[name].masses == (DEGREE,)), "r"]
    return sorted(names, key=lambda name: name != ALGORITHMS[algorithm])


class _Auto:
    def __repr__(self) -> str:
        return "<the column named weight, if there is one>"


AUTO: Any = _Auto()
"""The default of ``weight``. It cannot be ``None``, which means a weight of 1 for each row."""


@dataclass(frozen=True)
class Spec:
    """What an option accepts, and where it applies."""

    kind: type
    help: str
    choices: tuple[str, ...] = ()
    words: tuple[str, ...] = ()  # accepted in place of a number, such as "auto"
    low: float = -math.inf
    high: float = math.inf
    above_low: bool = False  # whether ``low`` itself is refused
    algorithms: tuple[str, ...] = ()  # those that take the option; empty if all do


def _option(default: Any, kind: type, help: str, **limits: Any) -> Any:
    return field(default=default, metadata={"spec": Spec(kind, help, **limits)})


# fmt: off
@dataclass(frozen=True)
class Options:
    """Checked options. Build them with :meth:`from_keywords`."""

    algorithm: str = _option("flmig", str, "how to search", choices=tuple(ALGORITHMS))
    objective: str = _option(
        None, str, "what to maximise (default: the algorithm's own)", choices=(*DECLARED, "r"))
    resolution: Any = _option(
        1.0, float, "higher gives smaller communities. For modularity, auto chooses one, and "
        "finest finds each community at its own scale", low=0, words=("auto", "finest"))
    n_communities: int | None = _option(
        None, int, "find exactly this many communities, instead of using a resolution", low=1,
        algorithms=_GENERAL)
    signed: bool = _option(
        False, bool, "allow negative weights, which keep their two vertices apart",
        algorithms=_GENERAL)
    threshold: float | None = _option(
        None, float, "for scored pairs: a score above this joins two vertices, and one below it "
        "parts them", algorithms=_GENERAL)
    directed: bool = _option(
        False, bool, "each edge runs from src to dst", algorithms=_GENERAL)
    bipartite: bool = _option(
        False, bool, "src and dst are separate sets of ids, such as users and items",
        algorithms=_GENERAL)
    by: tuple[str, ...] = _option(
        (), tuple, "the rows with each value of this column are a graph of their own")
    one_per: tuple[str, ...] = _option(
        (), tuple, "no community has two vertices with the same value in this column of the "
        "vertices", algorithms=_GENERAL)
    agree_on: tuple[str, ...] = _option(
        (), tuple, "no community has two different values in this column of the vertices",
        algorithms=_GENERAL)
    effort: str = _option(
        "balanced", str, "how much work to spend", choices=("fast", "balanced", "best"))
    seed: int = _option(
        0, int, "the same seed gives the same labels", low=-(2**63), high=2**63 - 1)
    duplicates: str = _option(
        "sum", str, "how the weights of several rows for one pair combine", choices=("sum", "max"))
    skip_empty_ids: bool = _option(
        False, bool, "leave out the rows that lack an end, and say how many they are")
    max_community_size: int | None = _option(
        None, int, "no community has more vertices than this", low=1,
        algorithms=(*_GENERAL, "constrained-louvain"))
    min_community_size: int | None = _option(
        None, int, "merge smaller communities into their best neighbour", low=1,
        algorithms=(*_GENERAL, "constrained-louvain"))
    hierarchy: bool = _option(False, bool, "also find nested levels, from fine to coarse")
    min_gain: float | None = _option(
        DEFAULT_MIN_GAIN, float, "with initial: a change must raise the objective by this share of "
        "what it touches; 0 takes every gain, as signed and threshold do by default",
        low=0, algorithms=_GENERAL)
    min_modularity: float | None = _option(None, float, "fail if modularity is below this")
    max_changed_share: float | None = _option(
        None, float, "with initial: fail if a larger share of the vertices changed community",
        low=0, high=1)
    local_edge_limit: Any = _option(
        DEFAULT_LOCAL_EDGE_LIMIT, int, "on Spark: the largest graph, in edges, that goes to one "
        "node; auto takes what the driver's memory holds", low=0, words=("auto",))
    blocks: int | None = _option(
        None, int, "on Spark: the number of blocks that the graph is cut into (default: from the "
        "graph's size)", low=1, high=MAX_BLOCKS)
    scratch_dir: str | None = _option(
        None, str, "on Spark: a folder that all executors reach, where finished steps are stored "
        "so that a job can resume")
    alpha: float = _option(1.0, float, "the exponent of the objective f", low=0, above_low=True)
    paper_form: bool = _option(
        False, bool, "run FLMIG as published, without refinement", algorithms=("flmig",))
    beta: float = _option(
        0.5, float, "the share of vertices that an iteration takes out of their communities",
        low=0, high=1, algorithms=("flmig",))
    epsilon: float = _option(
        0.01, float, "how randomly an iteration puts vertices back; higher is more random", low=0,
        above_low=True, algorithms=("flmig",))
    cooling: float = _option(
        0.9, float, "each iteration multiplies the temperature by this, and so accepts a worse "
        "result less readily", low=0, high=1, algorithms=("flmig",))
    patience: int | None = _option(
        None, int, "stop after this many iterations with no new best (default: from the effort)",
        low=0, algorithms=("flmig",))
    stop_share: float = _option(
        0.001, float, "end a level when a smaller share of the vertices moved in a sweep",
        low=0, high=1, algorithms=("fast-louvain",))
    tree_limit: int = _option(
        8, int, "a tree of up to this many vertices that hangs off the graph joins the vertex that "
        "it hangs from; 0 turns that off", low=0, algorithms=("fast-louvain",))
    disband_size: int = _option(
        4, int, "disband communities with fewer vertices", low=0,
        algorithms=("constrained-louvain",))
    disband_f2: float = _option(
        0.25, float, "disband communities whose F2 is no higher", low=0, high=1,
        algorithms=("constrained-louvain",))
    runs: int | None = _option(
        None, int, "keep the best of this many runs (default: from the effort)", low=1,
        algorithms=("louvain", "fast-louvain", "constrained-louvain", "lci"))
    progress: bool | None = _option(
        None, bool, "show a progress bar (default: in a terminal or a notebook)")
    # fmt: on

    @classmethod
    def from_keywords(
        cls, keywords: Mapping[str, Any], *, warm: bool = False, pairs: Collection[str] = ()
    ) -> Options:
        """Check the options that a user gave. A value of ``None`` stands for the default.

        ``warm`` says that ``initial`` was given, and ``pairs`` names the ``PAIR_RULES`` that were.
        """
        given = _checked_keywords(keywords, SPECS)
        _imply_signs(given)
        _refuse_directions(given)
        _refuse_crossed_sizes(given)
        given.setdefault("objective", ALGORITHMS[given.get("algorithm", "flmig")])
        options = cls(**given)
        options._refuse_what_does_not_apply(given, warm)
        options._refuse_rules([*(name for name in COLUMN_RULES if name in given), *pairs])
        if warm and options.signed and "min_gain" not in given:
            return replace(options, min_gain=None)  # every gain is taken, if the graph has changed
        return options

    @classmethod
    def for_measuring(
        cls, keywords: Mapping[str, Any], known: Collection[str] = SCORING
    ) -> Options:
        """Check the options of a call that looks for no communities."""
        given = _checked_keywords(keywords, known)
        if isinstance(word := given.get("resolution"), str):
            raise InputError(f"resolution is {word!r}, which only detect takes. Give a number.")
        _imply_signs(given)
        _refuse_directions(given)
        return cls(**{"objective": "modularity", **given})

    def _refuse_what_does_not_apply(self, given: Mapping[str, Any], warm: bool) -> None:
        for name, value in given.items():
            takers = SPECS[name].algorithms
            if takers and self.algorithm not in takers and value is not False:
                raise InputError(
                    f"{name} does not apply to the algorithm {self.algorithm}. "
                    f"Leave it out, or use {_either(takers)}."
                )
        possible = objectives_of(self.algorithm)
        if self.objective not in possible:
            able = [name for name in ALGORITHMS if self.objective in objectives_of(name)]
            raise InputError(
                f"The algorithm {self.algorithm} cannot maximise {self.objective}. "
                f"Use the objective {_either(possible)}, or the algorithm {_either(able)}."
            )
        if self.objective != "modularity" and (self.n_communities or self.chooses_resolution):
            name = "n_communities" if self.n_communities else f"resolution={self.resolution!r}"
            other = "signed or threshold" if self.signed else f"the objective {self.objective}"
            cure = "out one" if self.signed else "it out, or use the objective modularity"
            raise InputError(f"{name} is for modularity, and not for {other}. Leave {cure}.")
        if self.resolution == "finest" and self.algorithm not in _GENERAL:
            raise InputError(
                f"resolution='finest' does not apply to the algorithm {self.algorithm}. "
                f"Leave it out, or use {_either(_GENERAL)}."
            )
        if self.n_communities and ("resolution" in given or warm):
            other = "initial" if warm else "resolution"
            raise InputError(f"n_communities and {other} exclude each other. Leave out one.")
        advice = self.objective in DECLARED and DECLARED[self.objective].resolution_advice
        if advice and "resolution" not in given:
            raise InputError(
                f"The objective {self.objective} has no default resolution. "
                f"Set resolution to {advice}."
            )
        for name in ("resolution", "alpha"):
            objectives = [known for known, kind in DECLARED.items() if name in kind._fields]
            if getattr(self, name) != 1 and self.objective not in objectives:
                usable = [objective for objective in objectives if objective in possible]
                raise InputError(
                    f"{name} does not apply to the objective {self.objective}. "
                    f"Leave it out, or use the objective {_either(usable)}."
                )
        if self.hierarchy and self.objective == "r":
            raise InputError(
                "hierarchy does not apply to the objective r: finer levels come from moving single "
                "vertices, which r cannot guide. Leave it out, or use the objective f2."
            )
        if warm and self.algorithm not in _GENERAL:
            raise InputError(
                f"The algorithm {self.algorithm} cannot start from an earlier membership. "
                f"Leave out initial, or use {_either(_GENERAL)}."
            )
        for name in ("min_gain", "max_changed_share"):
            if name in given and not warm:
                raise InputError(
                    f"{name} compares with an earlier run. Give initial too, or leave it out."
                )

    def _refuse_rules(self, rules: Sequence[str]) -> None:
        if rules and self.algorithm not in _GENERAL:
            raise InputError(
                f"{rules[0]} does not apply to the algorithm {self.algorithm}. "
                f"Leave it out, or use {_either(_GENERAL)}."
            )
        if rules and self.n_communities:
            raise InputError(
                f"n_communities and {rules[0]} exclude each other, since a rule may allow no such "
                "number of communities. Leave out one."
            )

    @property
    def rule_columns(self) -> tuple[str, ...]:
        """The columns of the vertices that the rules read. A name may occur twice."""
        return (*self.one_per, *self.agree_on)

    @property
    def chooses_resolution(self) -> bool:
        """Whether the resolution is still a word, "auto" or "finest", rather than a number."""
        return isinstance(self.resolution, str)

    @property
    def has_directions(self) -> bool:
        """Whether the objective treats each edge as running from src to dst.

        Barber's bipartite modularity is the directed one, so a bipartite graph has directions. A
        signed one does not: there the sides only keep the ids apart.
        """
        return self.directed or (self.bipartite and not self.signed)

    @property
    def joins_ties(self) -> bool:
        """Whether a score equal to the threshold merges communities, as at resolution 0 only."""
        return self.threshold is not None and self.resolution == 0

    @property
    def takes_every_match(self) -> bool:
        """Whether a warm start must end with merges, so that no matching entities stay apart."""
        return self.signed and not self.min_gain

    def keeps_components_whole(self, is_warm: bool = False) -> bool:
        """Return whether a connected component with no negative edge is surely one community."""
        is_held = self.resolution or self.max_community_size or (is_warm and self.min_gain)
        return self.signed and not is_held

    def blocks_for(self, rows: int) -> int:
        """Return the number of blocks for so many rows. It never depends on the cluster."""
        for_cores = MIN_BLOCKS + max(rows - _ROWS_FOR_FEW_BLOCKS, 0) // _ROWS_FOR_ANOTHER_BLOCK
        for_memory = -(-rows // EDGES_PER_BLOCK)
        return self.blocks or min(MAX_BLOCKS, max(for_memory, min(for_cores, _BLOCKS_FOR_CORES)))


SPECS: dict[str, Spec] = {option.name: option.metadata["spec"] for option in fields(Options)}


def _checked_keywords(keywords: Mapping[str, Any], known: Collection[str]) -> dict[str, Any]:
    for name in keywords:
        if name not in known:
            raise InputError(f"There is no option {name!r} here. {_suggestion_for(name, known)}")
    given = {name: _checked(name, value) for name, value in keywords.items() if value is not None}
    if given.get("by") and given.get("local_edge_limit") == "auto":
        raise InputError(
            "local_edge_limit='auto' follows the driver's memory, but with by the limit is also "
            "what a task must hold. Give a number."
        )
    if given.keys() & COLUMN_RULES:
        for column in filter(VALUE_COLUMN.fullmatch, given.get("by", ())):
            raise InputError(
                f"by names the column {column!r}, and one_per and agree_on keep their values "
                "under such names. Rename it."
            )
    return given


def _imply_signs(given: dict[str, Any]) -> None:
    """Fill in the defaults that ``threshold`` and ``signed`` imply, for correlation clustering."""
    if "threshold" in given:
        if given.get("signed") is False:
            raise InputError("threshold makes the weights signed. Leave out signed=False.")
        given.update({"signed": True, "duplicates": "max", **given})
    if given.get("signed"):
        given.update({"objective": "cpm", "resolution": 0.0, **given})
        if not getattr(DECLARED.get(given["objective"]), "takes_negative_weights", False):
            raise InputError(
                f"The objective {given['objective']} has no meaning with negative weights, which "
                "signed and threshold allow. Leave it out: they use cpm."
            )


def _refuse_directions(given: Mapping[str, Any]) -> None:
    kinds = [name for name in ("directed", "bipartite") if given.get(name)]
    if len(kinds) > 1:
        raise InputError("bipartite edges already run from src to dst. Leave out directed.")
    objective = given.get("objective", "modularity")
    if kinds and objective not in DIRECTED and not (given.get("bipartite") and given.get("signed")):
        signs = [name for name in ("threshold", "signed") if given.get(name, False) is not False]
        other = signs[0] if signs else f"the objective {objective}"
        raise InputError(f"{kinds[0]} is for {_either([*DIRECTED])}, not {other}. Leave out one.")


def _refuse_crossed_sizes(given: Mapping[str, Any]) -> None:
    least, most = given.get("min_community_size", 1), given.get("max_community_size", math.inf)
    if least > most:
        raise InputError(
            f"min_community_size is {least}, which is above max_community_size, {most}. "
            "Lower the first, or raise the second."
        )


def _suggestion_for(name: str, known: Collection[str]) -> str:
    detecting = "algorithm" in known
    meant = [*known, *_GRAPH_KEYWORDS, *(["initial"] if detecting else [])]
    meant += PAIR_RULES if "one_per" in known else ()
    close = difflib.get_close_matches(NAMES_ELSEWHERE.get(name, name), meant)
    return f"Did you mean {close[0]}?" if close else f"Use one of: {', '.join(known)}."


def _either(names: Sequence[str]) -> str:
    """Return the names as in "a, b or c"."""
    return " or ".join(filter(None, (", ".join(names[:-1]), names[-1])))


def _checked(name: str, value: Any) -> Any:
    spec = SPECS[name]
    if isinstance(value, str) and spec.words:
        if value not in spec.words:
            raise InputError(f"{name} is {value!r}. It must be a number, or {_either(spec.words)}.")
        return value
    if spec.kind in (int, float):
        return checked_number(name, value, spec.kind, spec.low, spec.high, spec.above_low)
    if spec.kind is tuple:
        return _checked_columns(name, value)
    if isinstance(value, os.PathLike):
        value = os.fspath(value)
    if spec.choices:
        wanted = "one of " + ", ".join(spec.choices)
        valid = isinstance(value, str) and value in spec.choices
    elif spec.kind is bool:
        wanted = "true or false"
        valid = type(value).__name__ in ("bool", "bool_")  # numpy's too, without importing it
    else:
        wanted, valid = "a path", isinstance(value, str) and value != ""
    if not valid:
        raise InputError(f"{name} is {value!r}. It must be {wanted}.")
    return spec.kind(value)


def _checked_columns(name: str, value: Any) -> tuple[str, ...]:
    names = tuple(value) if isinstance(value, (list, tuple)) else (value,)
    is_named = names and all(isinstance(column, str) and column for column in names)
    if not is_named or len(set(map(str.lower, names))) < len(names):
        raise InputError(f"{name} is {value!r}. It must name a column, or list different ones.")
    for column in filter(_OUTPUT_COLUMNS.fullmatch, names if name == "by" else ()):
        raise InputError(
            f"{name} names the column {column!r}, and the outputs have one of that name. Rename it."
        )
    return names


def checked_number(
    name: str,
    value: Any,
    kind: type,
    low: float = -math.inf,
    high: float = math.inf,
    above_low: bool = False,
) -> Any:
    """Return the value as a plain, finite int or float within bounds. ``1e6`` counts as an int."""
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        with suppress(OverflowError, ValueError):  # int(inf), int(nan), float(10**400)
            number = kind(value)
            in_range = low <= number <= high and not (above_low and number == low)
            if number == value and abs(number) < math.inf and in_range:
                return number
    wanted = "a whole number" if kind is int else "a number"
    if above_low:
        wanted += f" above {low}"
    elif low > -math.inf:
        wanted += f" from {low} " + (f"to {high}" if high < math.inf else "up")
    raise InputError(f"{name} is {value!r}. It must be {wanted}.")
