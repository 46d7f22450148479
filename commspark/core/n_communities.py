"""Finds exactly ``n_communities``: a search gives a few more, and the cheapest merges follow.

Separate components cannot merge. So a *small* component, with under ``LARGE_SHARE`` of the volume,
does not count towards the number.
"""

from __future__ import annotations

import heapq
import logging
import math
from collections import defaultdict

from commspark.core.engine_protocol import Communities, Engine, SearchResult
from commspark.core.evidence import LARGE_SHARE
from commspark.core.resolution_search import resolution_for, round_resolution
from commspark.errors import InputError

log = logging.getLogger("commspark")

_ALL_APART = 1e18  # a resolution at which every vertex is better off alone
_LINKS_ON_THE_DRIVER = 5_000_000  # the most linked pairs, unless local_edge_limit allows more


def search_n_communities(engine: Engine, count: int) -> tuple[Engine, SearchResult]:
    _refuse_the_impossible(engine, count)
    resolution, step = resolution_for(engine, count), 1.25
    while True:
        tuned = engine.at_resolution(round_resolution(resolution))
        found = tuned.find_communities(None)
        graph = _CommunityGraph(tuned, found.communities)
        graph.refuse_components(count)
        if len(graph.counted) >= count:
            break
        if resolution > _ALL_APART:
            raise _conflict(count, f"its large components make only {len(graph.counted):,}")
        resolution, step = resolution * step * count / len(graph.counted), step**2
    graph.merge_down_to(count)
    if graph.small:
        log.warning(
            f"Components cannot be joined, so the {graph.small:,} with under {LARGE_SHARE:.0%} of "
            f"the volume are communities of their own, on top of the {count:,} asked for."
        )
    return tuned, found._replace(communities=graph.communities())


def _conflict(count: int, why: str) -> InputError:
    return InputError(f"n_communities is {count:,}, but {why}. Change it, or the size limits.")


def _refuse_the_impossible(engine: Engine, count: int) -> None:
    vertices, least = engine.run_info.vertices, engine.run_info.options.min_community_size or 1
    if count > vertices:
        raise InputError(f"n_communities is {count:,}, over the {vertices:,} vertices. Lower it.")
    if count * least > vertices:
        raise _conflict(count, f"{vertices:,} vertices cannot give each min_community_size")


class _CommunityGraph:
    """The graph whose vertices are the communities, held on the driver to merge them.

    ``large`` and ``small`` count its components. ``counted`` has the communities of the large ones.
    """

    def __init__(self, engine: Engine, found: Communities) -> None:
        self._engine, self._found, run_info = engine, found, engine.run_info
        tables, is_limited = found.tables(), engine.driver_edge_limit is not None
        limit = max(engine.driver_edge_limit or 0, _LINKS_ON_THE_DRIVER)
        links = tables["community_graph"]().materialize()
        if is_limited and links.aggregate(rows=("count", "src"))["rows"] > limit:
            raise InputError(
                f"n_communities merges communities on the driver, and over {limit:,} pairs of them "
                "are linked. Raise local_edge_limit, or give a resolution instead."
            )
        rows = tables["communities"]().select("community", "size", "volume").rows()
        self._size = {row["community"]: row["size"] for row in rows}
        self._share = {
            row["community"]: row["volume"] / (2 * run_info.total_weight or 1) for row in rows
        }
        self._links: dict[int, dict[int, float]] = defaultdict(dict)
        # With directions: half of a community's outgoing share of the weight, less its incoming.
        self._skew: dict[int, float] = defaultdict(float)
        for row in links.where(links["src"] != links["dst"]).rows():
            src, dst, weight = row["src"], row["dst"], row["weight"] / run_info.total_weight
            self._links[src][dst] = self._links[dst][src] = self._links[src].get(dst, 0) + weight
            if run_info.options.has_directions:
                self._skew[src] += weight / 2
                self._skew[dst] -= weight / 2
        self._merged_into: dict[int, int] = {}

        components = self._components()
        large = [c for c in components if sum(map(self._share.__getitem__, c)) >= LARGE_SHARE]
        self.large, self.small = len(large), len(components) - len(large)
        self.counted = {community for component in large for community in component}

    def refuse_components(self, count: int) -> None:
        if not 0 < self.large <= count:
            raise InputError(
                f"n_communities is {count:,}, but the graph has {self.large:,} components with "
                f"{LARGE_SHARE:.0%} of its volume or more, and components cannot be joined. "
                + ("Raise it, or" if self.large else "Instead,")
                + " use resolution='auto'."
            )

    def merge_down_to(self, count: int) -> None:
        """Merge linked pairs until ``count`` are left, each time the best one for modularity."""
        options = self._engine.run_info.options
        cap, resolution = options.max_community_size or math.inf, float(options.resolution)

        def offer(one: int, other: int) -> tuple[float, int, int]:
            chance = self._share[one] * self._share[other] - self._skew[one] * self._skew[other]
            loss = 2 * resolution * chance - self._links[one][other]
            return round(loss, 12), min(one, other), max(one, other)

        offers = sorted(offer(a, b) for a, links in self._links.items() for b in links if a < b)
        while offers:
            made = _, one, other = heapq.heappop(offers)
            if other not in self._links.get(one, ()) or self._size[one] + self._size[other] > cap:
                continue
            if one in self.counted and len(self.counted) == count:
                continue
            if offer(one, other) != made:  # one of the two has grown since
                heapq.heappush(offers, offer(one, other))
                continue
            one, other = sorted((one, other), key=lambda c: -len(self._links[c]))
            for neighbour in self._merge(one, other):
                heapq.heappush(offers, offer(one, neighbour))
        if len(self.counted) > count:
            raise _conflict(count, f"max_community_size stops the merges at {len(self.counted):,}")

    def communities(self) -> Communities:
        """Return the merged communities, numbered by falling size."""
        into = self._merged_into
        for community in reversed(into):  # follow each chain of merges to its end
            into[community] = into.get(into[community], into[community])
        members = self._found.membership()
        merged = members.from_lists(community=list(into), merged=list(into.values()))
        t = members.join(merged, "community", "left")
        t = t.select(
            "id", final=t.when(t.is_present("merged"), t["merged"], t["community"])
        ).materialize()
        numbers = t.group_by("final", size=("count", "id"), first=("min", "id"))
        numbers = numbers.numbered("community", "-size", "first").select("final", "community")
        return self._engine.measure(
            t.join(numbers, "final").select("id", "community").materialize(), []
        )

    def _merge(self, one: int, other: int) -> list[int]:
        """Merge ``other`` into ``one``, and return the neighbours whose link to ``one`` changed."""
        self._merged_into[other] = one
        self.counted.discard(other)
        self._size[one] += self._size[other]
        self._share[one] += self._share[other]
        self._skew[one] += self._skew[other]
        links = self._links.pop(other)
        for neighbour, weight in links.items():
            del self._links[neighbour][other]
            if neighbour != one:
                total = self._links[one].get(neighbour, 0.0) + weight
                self._links[one][neighbour] = self._links[neighbour][one] = total
        return [neighbour for neighbour in links if neighbour != one]

    def _components(self) -> list[list[int]]:
        components, seen = [], set()
        for start in self._size:
            if start not in seen:
                seen.add(start)
                components.append(members := [start])
                for community in members:
                    members += [c for c in self._links.get(community, ()) if c not in seen]
                    seen.update(self._links.get(community, ()))
        return components
