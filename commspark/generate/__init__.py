"""Benchmark graphs with known communities."""

from commspark.generate.generated import Generated
from commspark.generate.planted import girvan_newman, lfr, ring_of_cliques
from commspark.generate.realistic import follows, identities, payments, plain, towns

__all__ = [
    "Generated",
    "follows",
    "girvan_newman",
    "identities",
    "lfr",
    "payments",
    "plain",
    "ring_of_cliques",
    "towns",
]
