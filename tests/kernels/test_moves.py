import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from commspark.kernels import moves
from commspark.kernels.moves import MoveLimits, Scratch, Visits
from commspark.local.partition import state_of
from commspark.objectives import DECLARED, Statistics, graph_constants
from tests.oracles import csr_of, edge_tables, graph_of, objective_of

each_objective = pytest.mark.parametrize("name", DECLARED)
seeded = settings(max_examples=60, derandomize=True, deadline=None)


@st.composite
def positions(draw):
    """A graph, labels for it, and a vertex to move."""
    graph = nx.convert_node_labels_to_integers(graph_of(draw(edge_tables(8))))
    vertex = st.integers(0, len(graph) - 1)
    labels = draw(st.lists(vertex, min_size=len(graph), max_size=len(graph)))
    return graph, np.array(labels, np.int32), draw(vertex)


def _score(graph, labels, name, v=0, label=None):
    labels = labels.copy()
    labels[v] = labels[v] if label is None else label
    communities = [set(np.flatnonzero(labels == c).tolist()) for c in set(labels)]
    return objective_of(graph, communities, name, resolution=0.7, alpha=1.3)


def _objective(graph, name):
    constants = graph_constants(len(graph), graph.size(), graph.size("weight"))
    return DECLARED[name].of(**constants, resolution=0.7, alpha=1.3, cap=np.inf)


@each_objective
@seeded
@given(positions())
def test_a_gain_equals_the_change_in_the_recomputed_objective(name, position):
    graph, labels, v = position
    csr, objective = csr_of(graph), _objective(graph, name)
    alone = labels.copy()
    alone[v] = len(graph)
    state = state_of(csr, objective, alone)
    vertex = Statistics(2 * csr.loops[v], tuple(mass[v] for mass in state.vertex_mass))

    def gain(c):
        link = sum(data["weight"] for u, data in graph[v].items() if alone[u] == c and u != v)
        return moves.gain(objective, state, vertex, float(link), c)

    for c in range(len(graph)):
        change = _score(graph, labels, name, v, c) - _score(graph, labels, name, v, 0)
        assert (gain(c) - gain(0)) / objective.gain_unit == pytest.approx(change, abs=1e-8)


@each_objective
@seeded
@given(positions())
def test_a_sweep_makes_the_best_move_and_keeps_the_totals(name, position):
    graph, labels, v = position
    csr, objective = csr_of(graph), _objective(graph, name)
    state, n = state_of(csr, objective, labels), len(graph)
    visits = Visits(np.array([v], np.int32), np.zeros(n, bool), np.empty((1, 3), np.int32))
    moves.sweep(csr, objective, state, MoveLimits(), visits, Scratch.of(2 * n), True)

    choices = {labels[v], n + v, *(labels[u] for u in graph[v])}
    best = max(_score(graph, labels, name, v, c) for c in choices)
    assert _score(graph, state.labels, name) == pytest.approx(best, abs=1e-8)
    for kept, recomputed in zip(state, state_of(csr, objective, state.labels)):
        assert np.array(kept) == pytest.approx(np.array(recomputed), abs=1e-9)
