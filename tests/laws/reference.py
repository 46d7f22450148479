"""What a result's figures should be, worked out with networkx and from their definitions.

Nothing here calls commspark. A vertex is ``(side, id)``, and the side is None unless the graph is
bipartite. Without the option ``by``, there is one group, None.
"""

import math
from collections import Counter, defaultdict
from functools import cached_property

import networkx as nx
import numpy as np
from scipy import optimize, special

from commspark.options import COLUMN_RULES, PAIR_RULES
from tests.laws.draw import has_directions, is_signed


def keyed(table, end="id"):
    """Return the group and the vertex of each row."""
    none = [None] * len(table)
    groups, sides = (table[name].tolist() if name in table else none for name in ("tenant", "side"))
    return list(zip(groups, zip(sides, table[end].tolist())))


def graphs_of(case):
    """Return each group's graph, as the manual says that rows become edges."""
    options, rows = case.options, case.rows.query("src >= 0 and dst >= 0")
    rows = rows.assign(weight=rows.get("weight", 1.0), tenant=rows.get("tenant", -1))
    if not (has_directions(case) or options.get("bipartite")):
        ends = rows[["src", "dst"]].to_numpy()
        rows = rows.assign(src=ends.min(axis=1), dst=ends.max(axis=1))
    threshold, as_stored = options.get("threshold"), rows["weight"].dtype.type
    combining = options.get("duplicates", "sum" if threshold is None else "max")
    pairs = (
        rows.astype({"weight": float}).groupby(["tenant", "src", "dst"])["weight"].agg(combining)
    )

    graphs = defaultdict(nx.DiGraph if has_directions(case) else nx.Graph)
    sides = ("src", "dst") if options.get("bipartite") else (None, None)
    for (group, *ids), weight in zip(pairs.index.tolist(), pairs.tolist()):
        graph, ends = graphs[None if group < 0 else group], list(zip(sides, ids))
        graph.add_nodes_from(ends)
        if threshold is None and weight:
            graph.add_edge(*ends, weight=weight)
        elif threshold is not None:
            is_tie = weight == float(as_stored(threshold))
            if not (is_tie and ends[0] == ends[1]):  # a self-loop of weight 0 is nothing
                graph.add_edge(*ends, weight=0.0 if is_tie else weight - threshold)
    for group, vertex in [] if case.vertices is None else keyed(case.vertices):
        graphs[group].add_node(vertex)
    for rule in COLUMN_RULES & options.keys():
        for (group, vertex), value in zip(keyed(case.vertices), case.vertices[options[rule]]):
            graphs[group].nodes[vertex].update({} if np.isnan(value) else {rule: value})
    for rule in PAIR_RULES:
        pairs = getattr(case, rule)
        for row in [] if pairs is None else pairs.to_dict("records"):
            ends = list(zip(sides, (row["src"], row["dst"])))
            if all(end in (graph := graphs.get(row.get("tenant"), ())) for end in ends):
                graph.graph.setdefault(rule, []).append(ends)
    return dict(graphs)


class Partition:
    """The figures of one graph, whose vertices have these labels."""

    def __init__(self, case, graph, labels):
        self.graph, self.labels, self.signed = graph, labels, is_signed(case)
        self.edges = list(graph.edges(data="weight"))
        self.positive = [edge for edge in self.edges if edge[2] > 0]
        self.weight = math.fsum(weight for *_, weight in self.positive)
        self.members = defaultdict(set)
        for vertex, label in labels.items():
            self.members[label].add(vertex)
        self.inside, self.leaving = Counter(), Counter()  # of the positive edges
        for u, v, weight in self.positive:
            if labels[u] == labels[v]:
                self.inside[labels[u]] += weight
            else:
                self.leaving.update({labels[u]: weight, labels[v]: weight})
        self.volume = {c: 2 * self.inside[c] + self.leaving[c] for c in self.members}

    @cached_property
    def links(self):
        """The weight between each two communities that an edge joins."""
        links = defaultdict(float)
        for u, v, weight in self.edges:
            pair = self.labels[u], self.labels[v]
            links[pair if self.graph.is_directed() else tuple(sorted(pair))] += weight
        return dict(links)

    def disconnected(self):
        """Return the communities that are in pieces. A must-link connects, a negative edge not."""
        links = [(u, v) for u, v, weight in self.edges if weight >= 0]
        links += self.graph.graph.get("must_link", [])
        inner = nx.empty_graph(self.labels)
        inner.add_edges_from((u, v) for u, v in links if self.labels[u] == self.labels[v])
        pieces = Counter(self.labels[min(piece)] for piece in nx.connected_components(inner))
        return [label for label, count in pieces.items() if count > 1]

    def allows(self, *labels):
        """Return whether these communities, taken as one, obey the rules."""
        members, pairs = set().union(*map(self.members.get, labels)), self.graph.graph.get
        sources, passports = (
            [self.graph.nodes[v][rule] for v in members if rule in self.graph.nodes[v]]
            for rule in ("one_per", "agree_on")
        )
        return (
            len(set(sources)) == len(sources)
            and len(set(passports)) <= 1
            and all((u in members) == (v in members) for u, v in pairs("must_link", ()))
            and not any(u in members and v in members for u, v in pairs("cannot_link", ()))
        )

    def violations(self):
        return sum(not self.allows(label) for label in self.members)

    def communities(self):
        """Return the size, internal weight, volume and conductance of each."""
        whole, table = math.fsum(self.volume.values()), {}
        for c, volume in self.volume.items():
            rest = whole - volume
            if rest < volume:
                rest = math.fsum(other for label, other in self.volume.items() if label != c)
            conductance = self.leaving[c] and self.leaving[c] / min(volume, rest)
            table[c] = len(self.members[c]), self.links.get((c, c), 0.0), volume, conductance
        return table

    def shares(self):
        """Return the share of each vertex's weight that goes to each community."""
        weights = {vertex: Counter() for vertex in self.labels}
        for u, v, weight in self.positive:
            weights[u][self.labels[v]] += weight
            weights[v][self.labels[u]] += weight
        return {
            vertex: {c: weight / sum(own.values()) for c, weight in own.items()}
            or {self.labels[vertex]: 1.0}
            for vertex, own in weights.items()
        }

    def modularity(self, resolution):
        if not self.weight:
            return 0.0
        graph = self.graph
        if self.signed:
            graph = nx.create_empty_copy(graph)
            graph.add_weighted_edges_from(self.positive)
        return nx.community.modularity(graph, self.members.values(), resolution=resolution)

    def objective(self, name, resolution=1.0, alpha=1.0):
        if name == "modularity":
            return self.modularity(resolution)
        if name == "cpm":
            pairs = sum(math.comb(len(members), 2) for members in self.members.values())
            return sum(self.links.get((c, c), 0.0) for c in self.members) - resolution * pairs
        if name == "r":
            return self._r()
        mean = self.weight / max(len(self.edges), 1)
        term = {
            "f": lambda c: 2 * self.inside[c] / self.volume[c] ** alpha,
            "f2": lambda c: (2 * self.inside[c] / self.volume[c]) ** 2,
            "m": lambda c: self.inside[c] / (self.leaving[c] or mean),
        }[name]
        return math.fsum(map(term, self.inside))

    def _r(self):
        label, held = self.labels, Counter()
        boundary = {end for u, v, _ in self.positive if label[u] != label[v] for end in (u, v)}
        for u, v, weight in self.positive:
            held[label[u]] += weight * (label[u] == label[v] and (u in boundary or v in boundary))
        joined = (c for c, volume in self.volume.items() if volume)
        return sum(held[c] / (held[c] + self.leaving[c]) if self.leaving[c] else 1 for c in joined)

    def core(self):
        """Return the graph without the vertices that one edge or a self-loop dictates, and without
        those that are then alone. The two directions of a pair are one edge."""
        simple = nx.Graph()
        for u, v, weight in self.edges:
            simple.add_edge(u, v, weight=weight + simple.get_edge_data(u, v, {}).get("weight", 0))

        def is_dictated(v):
            others = [data["weight"] for u, data in simple[v].items() if u != v]
            loop = 2 * simple[v].get(v, {}).get("weight", 0)
            return max(others, default=0) >= 0.99 * sum(others) or loop >= 99 * sum(others)

        rest = simple.subgraph(v for v in simple if not is_dictated(v))
        return rest.subgraph(v for v in rest if set(rest[v]) - {v}).copy()

    def _shares(self, core, weight):
        """Return each community's parts of q and of p, by weight or, with None, by count."""
        total, found = core.size(weight), []
        for members in self.members.values():
            if members := [v for v in members if v in core]:
                degrees = dict(core.degree(members, weight))
                starts = sum(degrees[v] * self._outgoing_share(v) for v in members)
                chance = starts * (sum(degrees.values()) - starts) / total**2
                found.append((core.subgraph(members).size(weight) / total, chance))
        return np.array(found).T

    def suggested_resolution(self):
        """Return Newman's (2016) for the core, scaled to the whole, or None if undefined."""
        if not (core := self.core()):
            return None
        q, p = self._shares(core, "weight").sum(axis=1)
        leaving = sum(
            w for u, v, w in core.edges(data="weight") if self.labels[u] != self.labels[v]
        )
        if not (0 < p < q - 1e-12 and leaving):
            return None
        within, between = q / p, leaving / core.size("weight") / (1 - p)
        growth = [
            math.log(self.graph.degree(v, "weight") / k) for v, k in core.degree(weight="weight")
        ]
        scale = self.weight / core.size("weight") / math.exp(np.mean(growth)) ** 2
        return scale * (within - between) / math.log(within / between)

    def evidence(self):
        """Return the evidence of the edges alone, and what their weights add to it.

        The formula is in the docstring of ``commspark.core.evidence``.
        """
        if not (core := self.core()):
            return 0.0, 0.0
        core.remove_edges_from(list(nx.selfloop_edges(core)))
        edges, m, n = list(core.edges(data="weight")), core.size(), len(core)
        is_inside = np.array([self.labels[u] == self.labels[v] for u, v, _ in edges])
        each_q, each_p = self._shares(core, None)
        q, p, saving = is_inside.mean(), each_p.sum(), 0.0
        if q > p + 1e-12 > 2e-12:
            own = special.rel_entr(each_q, each_p) - np.log1p(m * each_q) / (2 * m)
            saving = max(q * math.log(q / p), own[each_p > 0].sum()) + special.rel_entr(
                1 - q, 1 - p
            )
        sizes = Counter(self.labels[v] for v in core).values()
        cost = math.lgamma(n + 1) - sum(math.lgamma(size + 1) for size in sizes)
        cost += math.log(math.comb(n - 1, len(sizes) - 1)) - math.lgamma(len(sizes) + 1)

        weights = np.array([weight for *_, weight in edges])
        weights, on_weights = weights / weights.mean(), 0.0
        if 0 < q < 1 and weights[is_inside].mean() > 1 + 1e-9:
            on_weights += q * _cramer(weights, weights[is_inside].mean())
            on_weights += (1 - q) * _cramer(-weights, -weights[~is_inside].mean())
        return saving - cost / m, on_weights

    def _outgoing(self, vertices):
        """Return the weight of the edges that start at them. An undirected one counts half."""
        graph = self.graph
        degrees = graph.out_degree if graph.is_directed() else graph.degree
        return sum(weight for _, weight in degrees(vertices, "weight")) / (2 - graph.is_directed())

    def _outgoing_share(self, vertex):
        return self._outgoing([vertex]) / (self.graph.degree(vertex, "weight") or 1)


def _cramer(values, mean):
    """Return the nats for each draw, against draws of these values having so high a mean."""
    below, target = values - values.max(), min(mean - values.max(), 0.0)

    def loss(log_tilt):
        tilt = math.exp(log_tilt)
        return math.log(np.exp(tilt * below).mean()) - tilt * target

    start = min(range(-30, 31), key=loss)
    return -optimize.minimize_scalar(loss, bounds=(start - 1, start + 1), method="bounded").fun
