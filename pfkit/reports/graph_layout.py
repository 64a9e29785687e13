"""Places buses that have no coordinates, so that their distances follow the branches between them.

A place is a complex number x + jy. With d(i, j) the fewest branches from bus i to bus j, the steps are:

1. Join the islands, so that every d(i, j) is finite.
2. Find first places by classical multidimensional scaling from a few pivot buses (Brandes and Pich's
   pivot MDS).
3. In a small network, minimise the stress, sum of (|place(i) - place(j)| / d(i, j) - 1)^2, by stress
   majorisation. That is too slow for a large network, where each bus is moved only by its neighbours.

Nothing is random, so a network is drawn the same way on every run.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import Complexes, Floats, Ints

_PIVOTS = 40
_MOST_REFINED = 600  # Refining costs the square of the number of buses.
_REFINEMENTS = 80
_RELAXATIONS = 60
_GOLDEN_ANGLE = 2.399963


def schematic(count: int, first: Ints, second: Ints) -> Complexes:
    """Places for ``count`` buses, in which a branch from a first to a second bus is about 1 long."""
    from scipy.sparse.csgraph import dijkstra

    if count < 3:
        return np.arange(count, dtype=complex)
    graph = _connected_graph(count, first, second)
    # A small offset separates buses with the same distances, such as two leaves on one bus.
    places = _pivot_scaling(graph) + 0.05 * np.exp(1j * _GOLDEN_ANGLE * np.arange(count))
    if count <= _MOST_REFINED:
        places = _least_stress(places, dijkstra(graph, unweighted=True))
    else:
        places = _relaxed(places, graph)
    places -= places.mean()
    return np.asarray(places * np.exp(-0.5j * np.angle(np.sum(places**2))))  # Turn the long axis horizontal.


def _connected_graph(count: int, first: Ints, second: Ints) -> Any:
    """The symmetric graph of the branches, with every island joined to an outer bus of the largest."""
    from scipy import sparse
    from scipy.sparse.csgraph import breadth_first_order, connected_components

    def graph(a: Ints, b: Ints) -> Any:
        ends = np.array([np.append(a, b), np.append(b, a)], np.int32)
        return sparse.csr_array((np.ones(ends.shape[1]), ends), shape=(count, count))

    branches = graph(first, second)
    island = connected_components(branches)[1]
    members, largest = sorting.unique(island, return_index=True)[1], np.bincount(island).argmax()
    edge = breadth_first_order(branches, members[largest], return_predecessors=False)[-1]
    others = np.delete(members, largest)
    return graph(np.append(first, others), np.append(second, np.full(len(others), edge)))


def _pivot_scaling(graph: Any) -> Complexes:
    """First places, by classical scaling of the distances from a few buses that lie far apart."""
    from scipy.sparse.csgraph import dijkstra

    count = graph.shape[0]
    nearest, rows = np.full(count, np.inf), []
    for _ in range(min(count, _PIVOTS)):
        rows.append(dijkstra(graph, indices=nearest.argmax(), unweighted=True))
        nearest = np.minimum(nearest, rows[-1])
    squares = np.array(rows) ** 2
    centred = squares - squares.mean(axis=0) - squares.mean(axis=1, keepdims=True) + squares.mean()
    strengths, directions = np.linalg.eigh(centred @ centred.T)
    east, north = (directions[:, k] @ centred / max(strengths[k], 1.0) ** 0.25 for k in (-1, -2))
    places = east + 1j * north
    return np.asarray(places * squares.max() ** 0.5 / (2 * np.abs(places).max()))


def _least_stress(places: Complexes, distances: Floats) -> Complexes:
    """Stress majorisation: the least sum of (drawn distance / distance in branches - 1) squared."""
    np.fill_diagonal(distances, np.inf)
    weights, pulls = distances**-2, 1 / distances
    inverse = np.linalg.inv(np.diag(weights.sum(axis=1)) - weights + 1 / len(places))
    for _ in range(_REFINEMENTS):
        apart = places[:, None] - places
        force = (apart * (pulls / (np.abs(apart) + 1e-9))).sum(axis=1)
        places = np.einsum("ij,j", inverse, force)
    return places


def _relaxed(places: Complexes, graph: Any) -> Complexes:
    """Move each bus towards a fixed distance from its neighbours, to spread out crowded regions."""
    bus, neighbour = graph.nonzero()
    starts, degree = graph.indptr[:-1], np.diff(graph.indptr)
    for _ in range(_RELAXATIONS):
        apart = places[bus] - places[neighbour]
        wanted = places[neighbour] + 0.6 * apart / (np.abs(apart) + 1e-9)
        places = (places + np.add.reduceat(wanted, starts) / degree) / 2
    return places
