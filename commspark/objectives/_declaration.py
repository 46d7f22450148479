"""What an objective declares. All else follows from it: kernels, aggregation and messages.

An objective is a sum over communities. A community's term depends on its *statistics*: the weight
inside it, and its *masses*, which are numbers that each vertex has and that add up.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from operator import itemgetter
from typing import Any, ClassVar, NamedTuple, TypeVar, get_type_hints

T = TypeVar("T")

TOLERANCE = 1e-10
"""Relative. Gains closer than this are ties, which rounding must not decide."""


class Mass(NamedTuple):
    """A number for each vertex, never negative, that adds up within a community."""

    of: Callable[[Any], Any]
    """From the input graph, with ``degree``, ``loops``, ``size`` and ``outgoing``, to an array."""
    weighted: bool = False
    """Whether it scales with the weights. Spark then sends it in units of a mean edge."""


DEGREE = Mass(lambda graph: graph.degree, weighted=True)
SIZE = Mass(lambda graph: graph.size)


class Statistics(NamedTuple):
    """Of a vertex or of a community."""

    inner: float  # twice the weight inside; in a gain, 0 unless the objective ``uses_inner``
    mass: tuple[float, ...]  # in the order declared


class Objective(tuple):
    """Subclass this, and give it a ``name``, ``masses``, constants, ``gain`` and ``value``.

    The constants are the attributes annotated ``float``. Each is filled in by its name, which is
    ``total_weight``, ``mean_weight`` (of an edge) or that of an option, such as ``resolution``.
    An instance is a named tuple of them, so that kernels take it. numba compiles ``gain``,
    ``value`` and ``gain_scale``, and each kernel once for each objective.
    """

    name: ClassVar[str]
    masses: ClassVar[tuple[Mass, ...]] = (DEGREE,)
    uses_inner: ClassVar[bool] = False
    """Whether the gain needs ``inner``. If not, it must be the link less a cost that is never
    negative, and that is 0 for an empty community. Moves and messages are then far cheaper."""
    takes_negative_weights: ClassVar[bool] = False
    """Whether it takes negative weights. Any other is scored on the positive edges alone."""
    directed: ClassVar[bool] = False
    """Whether it is the form of another, of the same name, for edges that have directions."""
    resolution_advice: ClassVar[str] = ""
    """Where the resolution has units of its own, and so no default: how to choose it."""
    _fields: ClassVar[tuple[str, ...]] = ()

    cap: float
    """The largest size that a move may give a community."""

    def gain(self, link: float, vertex: Statistics, community: Statistics) -> float:
        """Of putting a vertex that is in no community into one, to which it has weight ``link``.

        Only differences between communities mean anything. They are in units of ``gain_unit``.
        """
        raise NotImplementedError

    def value(self, community: Statistics) -> float:
        """The community's term of the sum."""
        raise NotImplementedError

    def gain_scale(self, degree: float) -> float:
        """How large the gains of a vertex are, so that ties can be told from rounding."""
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
        """A variant that holds back only communities with a large share of the graph, if any."""
        return None

    def __init_subclass__(cls) -> None:
        cls._fields = tuple(name for name, kind in get_type_hints(cls).items() if kind is float)
        for position, name in enumerate(cls._fields):
            setattr(cls, name, property(itemgetter(position)))

    @classmethod
    def of(cls, **known: Any) -> Objective:
        """From at least its constants."""
        return cls(float(known[name]) for name in cls._fields)

    def _asdict(self) -> dict[str, float]:  # numba knows a named tuple by this
        return dict(zip(self._fields, self))

    @property
    def carried(self) -> list[Mass]:
        """The masses that aggregation must carry along. Every graph has degrees and sizes."""
        return [mass for mass in self.masses if mass not in (DEGREE, SIZE)]

    def masses_among(self, degree: T, size: T, carried: Sequence[T]) -> tuple[T, ...]:
        """The declared masses in their order, picked from those of vertices or of communities."""
        known = {DEGREE: degree, SIZE: size, **dict(zip(self.carried, carried))}
        return tuple(known[mass] for mass in self.masses)
