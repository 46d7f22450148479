"""The base class of the objectives. Kernels, aggregation and Spark's messages all follow from it.

An objective is a sum over communities. A community's term depends on its *statistics*: the weight
inside it, and its *masses*, which are numbers that each vertex has and that add up.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from operator import itemgetter
from typing import Any, ClassVar, NamedTuple, TypeVar, get_type_hints

T = TypeVar("T")

TOLERANCE = 1e-10
"""Gains within this relative distance are ties, which rounding must not decide."""


class Mass(NamedTuple):
    """A number for each vertex, never negative, that adds up within a community."""

    of: Callable[[Any], Any]
    """A function from the input graph to each vertex's mass.

    It may read the graph's ``degree``, ``loops``, ``size`` and ``outgoing``.
    """
    weighted: bool = False
    """Whether it scales with the weights. Spark then sends it in units of a mean edge."""


DEGREE = Mass(lambda graph: graph.degree, weighted=True)
SIZE = Mass(lambda graph: graph.size)


class Statistics(NamedTuple):
    """The numbers that an objective knows about a vertex or a community."""

    inner: float  # twice the weight inside; in a gain, 0 unless the objective ``uses_inner``
    mass: tuple[float, ...]  # in the order declared


def graph_constants(vertices: Any, edges: Any, total_weight: Any) -> dict[str, Any]:
    """Return the constants that an objective may take from its graph, by name.

    The arguments are numbers, or arrays with an entry for each of many graphs. No constant is ever
    0, so a formula may divide by it.
    """
    total = _or_one(total_weight)
    return {
        "vertices": _or_one(vertices),
        "total_weight": total,
        "mean_weight": total / _or_one(edges),
    }


def _or_one(value: Any) -> Any:
    """Return a number or an array as floats, with 1 in place of whatever is not positive."""
    return value * (value > 0) + 1.0 * (value <= 0)


class Objective(tuple):
    """An objective. A subclass has a ``name``, ``masses``, constants, ``gain`` and ``value``.

    The constants are the attributes annotated ``float``. Each is filled in by its name, which is
    that of an option, such as ``resolution``, or one of :func:`graph_constants`: ``vertices`` (how
    many the input has), ``total_weight`` or ``mean_weight`` (of an edge).

    An instance is a named tuple of them, so that kernels take it. numba compiles ``gain``,
    ``value`` and ``gain_scale``, and each kernel once for each objective.
    """

    name: ClassVar[str]
    masses: ClassVar[tuple[Mass, ...]] = (DEGREE,)
    uses_inner: ClassVar[bool] = False
    """Whether the gain needs ``inner``. If not, it must be the link less a cost that is never
    negative, and that is 0 for an empty community. Moves and messages are then far cheaper."""
    takes_negative_weights: ClassVar[bool] = False
    """Whether it takes negative weights. If not, it is scored on the positive edges alone."""
    directed: ClassVar[bool] = False
    """Whether it is the form for directed edges of another objective, which has the same name."""
    resolution_advice: ClassVar[str] = ""
    """Advice on choosing the resolution, if that has units of its own and so no default.

    Giving advice changes two things. ``detect`` refuses to run without a resolution, and quotes the
    advice. And a run of this objective reports its modularity at resolution 1, and not at its own.
    """
    _fields: ClassVar[tuple[str, ...]] = ()

    cap: float
    """The largest size that a move may give a community."""

    def gain(self, link: float, vertex: Statistics, community: Statistics) -> float:
        """Return the gain of putting a lone vertex into a community, given their ``link``.

        The link is the weight between the two. Only the differences between the gains of
        communities mean anything. They are in units of ``gain_unit``.
        """
        raise NotImplementedError

    def value(self, community: Statistics) -> float:
        """Return the community's term of the objective's sum."""
        raise NotImplementedError

    def gain_scale(self, degree: float) -> float:
        """Return the typical size of a vertex's gains, so that ties can be told from rounding."""
        return degree

    @property
    def gain_unit(self) -> float:
        """The gain that raises the objective by 1."""
        return 1.0

    @property
    def keeps_leaves(self) -> bool:
        """Whether a vertex with one neighbour always belongs with it, so that it may be peeled."""
        return False

    def stricter(self) -> Objective | None:
        """Return a variant that holds back only very large communities, or None if it has none."""
        return None

    def __init_subclass__(cls) -> None:
        cls._fields = tuple(name for name, kind in get_type_hints(cls).items() if kind is float)
        for position, name in enumerate(cls._fields):
            setattr(cls, name, property(itemgetter(position)))

    @classmethod
    def of(cls, **known: Any) -> Objective:
        """Make an instance from the values of its constants. Other keywords are ignored."""
        return cls(float(known[name]) for name in cls._fields)

    def _asdict(self) -> dict[str, float]:  # numba knows a named tuple by this
        return dict(zip(self._fields, self))

    @property
    def carried(self) -> list[Mass]:
        """The masses that aggregation must carry along. Every graph has degrees and sizes."""
        return [mass for mass in self.masses if mass not in (DEGREE, SIZE)]

    def masses_among(self, degree: T, size: T, carried: Sequence[T]) -> tuple[T, ...]:
        """Return the declared masses in order, picked from the degree, size and carried ones."""
        known = {DEGREE: degree, SIZE: size, **dict(zip(self.carried, carried))}
        return tuple(known[mass] for mass in self.masses)


class Ratio(Objective):
    """The base of objectives whose term is a ratio of a community's inner weight and volume."""

    masses = (DEGREE,)
    uses_inner = True

    def gain(self, link: float, vertex: Statistics, community: Statistics) -> float:
        inner = community.inner + (2 * link + vertex.inner)
        merged = Statistics(inner, (community.mass[0] + vertex.mass[0],))
        return self.value(merged) - self.value(community)

    def gain_scale(self, degree: float) -> float:
        return 1.0
