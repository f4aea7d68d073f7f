"""The clusters of each level of the expansion, and their counting numbers.

A set is closed if it has every site that is coupled to two of its own which are not coupled to each other.
On a square or cubic lattice the connected closed sets are the boxes, and on a triangular one the convex
polygons. They hold the short loops, so they converge far sooner than all connected sets, and are far fewer.

Level k has the closure of every connected set of k + 1 sites, so it holds all linked sets of k couplings. It
also has each closed set that is no larger and no wider than those. A connected part of the intersection of
two clusters is then a cluster too, and so inclusion and exclusion gives μ(c) = 1 − Σ μ(s), over s ⊋ c.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from functools import lru_cache, reduce
from operator import and_, or_
from typing import NamedTuple

from pl_fluct._limits import MAX_CLUSTERS
from pl_fluct.hamiltonians import pauli

Graph = tuple[int, ...]
"""For each site, the set of its neighbours."""

_FEWEST_CLOSED_LEVELS = 3
"""Where closures outgrow the largest cluster before this level, all connected sets are taken instead."""


class ClusterLevel(NamedTuple):
    """The counting numbers that are not 0, by cluster; all the clusters; and the size of the largest."""

    counts: dict[int, int]
    clusters: Collection[int]
    largest: int


def members(sites: int) -> list[int]:
    """The sites of a set, ascending."""
    return pauli.support((sites, 0))


def graph_of(sites: int, supports: Iterable[int]) -> Graph:
    """Each support couples all its sites to each other."""
    neighbours = [0] * sites
    for support in supports:
        for site in members(support):
            neighbours[site] |= support & ~(1 << site)
    return tuple(neighbours)


def _widened(graph: Graph, sites: int) -> int:
    return reduce(or_, map(graph.__getitem__, members(sites)), sites)


def components(graph: Graph) -> list[int]:
    """The connected parts."""
    found, left = [], (1 << len(graph)) - 1
    while left:
        part = front = left & -left
        while front := _widened(graph, front) & ~part:
            part |= front
        found.append(part)
        left &= ~part
    return found


def breadth_first(graph: Graph) -> list[int]:
    """The sites in an order that follows the graph, not its labels. A lattice's starts at a corner."""
    order: list[int] = []
    for part in components(graph):
        start = min(members(part), key=lambda site: graph[site].bit_count())
        own, seen = [start], 1 << start
        for site in own:
            own += sorted(members(graph[site] & ~seen), key=lambda other: graph[other].bit_count())
            seen |= graph[site]
        order += own
    return order


def counting_numbers(clusters: Iterable[int]) -> dict[int, int]:
    """μ of each cluster for which it is not 0."""
    counts: dict[int, int] = {}
    # Sets of the clusters in `counts`, by their numbers there: those that hold a site, and those with one μ.
    holding: dict[int, int] = defaultdict(int)
    with_count: dict[int, int] = defaultdict(int)
    for cluster in sorted(clusters, key=lambda cluster: (-cluster.bit_count(), cluster)):
        sites = members(cluster)
        larger = reduce(and_, map(holding.__getitem__, sites))
        if count := 1 - sum(value * (larger & those).bit_count() for value, those in with_count.items()):
            own = 1 << len(counts)
            counts[cluster] = count
            with_count[count] |= own
            for site in sites:
                holding[site] |= own
    return counts


class ClusterLevels:
    """The levels of one graph, made as they are asked for. Level 0 has the single sites."""

    def __init__(self, graph: Graph, largest: int, *, closes_loops: bool = True) -> None:
        self._graph, self._limit, self._closes_loops = graph, largest, closes_loops
        singles = [1 << site for site in range(len(graph))]
        self._levels = [ClusterLevel(dict.fromkeys(singles, 1), singles, 1)]
        self._clusters, self._newest, self._balls = set(singles), set(singles), singles
        self._grown: dict[int, set[int]] = {}
        self._has_ended = False

    def __iter__(self) -> Iterator[ClusterLevel]:
        number = 0
        while number < len(self._levels) or self._add_level():
            yield self._levels[number]
            number += 1

    def _closure(self, sites: int, added: int) -> int:
        """That of a closed set and one more site, as far as is needed to show that it is too large."""
        graph, waiting = self._graph, [added]
        sites |= 1 << added
        while self._closes_loops and waiting and sites.bit_count() <= self._limit:
            latest = waiting.pop()
            apart = sites & ~graph[latest] & ~(1 << latest)
            for site in members(graph[latest] & ~sites):
                if graph[site] & apart:
                    sites |= 1 << site
                    waiting.append(site)
        return sites

    def _next_to(self, cluster: int) -> set[int]:
        """The closure of a cluster with each of its neighbours."""
        if cluster not in self._grown:
            outside = members(_widened(self._graph, cluster) & ~cluster)
            self._grown[cluster] = {self._closure(cluster, site) for site in outside}
        return self._grown[cluster]

    def _add_level(self) -> bool:
        if self._has_ended:
            return False
        self._has_ended = True
        newest: set[int] = set()
        for cluster in self._newest:
            newest |= (grown := self._next_to(cluster))
            if len(newest) > MAX_CLUSTERS or any(other.bit_count() > self._limit for other in grown):
                return False
        if not newest:
            return False
        largest = max(self._levels[-1].largest, *map(int.bit_count, newest))
        balls = [_widened(self._graph, ball) for ball in self._balls]
        clusters, refused = set(self._clusters), set[int]()
        waiting = [cluster for cluster in clusters if cluster.bit_count() < largest]
        while waiting:
            for other in self._next_to(waiting.pop()) - clusters - refused:
                if other.bit_count() > largest or any(other & ~balls[site] for site in members(other)):
                    refused.add(other)
                    continue
                clusters.add(other)
                if other.bit_count() < largest:
                    waiting.append(other)
            if len(clusters) > MAX_CLUSTERS:
                return False
        self._clusters, self._newest, self._balls, self._has_ended = clusters, newest, balls, False
        self._levels.append(ClusterLevel(counting_numbers(clusters), clusters, largest))
        return True


@lru_cache(maxsize=4)
def levels(graph: Graph, largest: int) -> ClusterLevels:
    """With clusters of at most `largest` sites."""
    closed = ClusterLevels(graph, largest)
    if any(number == _FEWEST_CLOSED_LEVELS for number, _ in enumerate(closed)):
        return closed
    return ClusterLevels(graph, largest, closes_loops=False)
