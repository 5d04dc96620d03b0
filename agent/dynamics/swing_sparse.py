"""The pattern of an LDLᵀ factor of a network's Laplacian plus a diagonal, worked out once."""

import heapq
from collections import defaultdict
from itertools import combinations
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from agent.arrays import Ints

# Unsigned, so that compiled code does not test each index for wrapping around.
Indices = NDArray[np.uint32]


class Sweep(NamedTuple):
    """A triangular solve. Each node in turn adds up its terms, each an entry times another node."""

    node: Indices
    end: Indices  # of its terms
    slot: Indices  # by term
    source: Indices


class Pattern(NamedTuple):
    """The factor is one array: the diagonal by node, then the entries off it, column by column."""

    order: Indices  # the nodes, as they are eliminated
    column_end: Indices  # for each of them, where its entries end in `row`
    row: Indices  # the node of each entry's row
    target: Indices  # the slot that each pair of one column's entries updates, in turn
    line_slot: Indices  # where each line's own entry is
    forward: Sweep
    backward: Sweep


def indices(values: Ints | list[int]) -> Indices:
    return np.asarray(values, np.uint32)


def analyse(node_count: int, from_node: Ints, to_node: Ints) -> Pattern:
    lines = list(zip(from_node.tolist(), to_node.tolist(), strict=True))
    columns = _eliminate_by_least_degree(node_count, lines)
    entries = [(node, row) for node, rows in columns.items() for row in rows]
    slot = {frozenset(entry): node_count + k for k, entry in enumerate(entries)}
    pairs = (pair for rows in columns.values() for pair in combinations(rows, 2))
    by_row: dict[int, list[int]] = {node: [] for node in columns}
    for node, row in entries:
        by_row[row].append(node)
    return Pattern(
        order=indices(list(columns)),
        column_end=indices(np.cumsum([len(rows) for rows in columns.values()])),
        row=indices([row for _, row in entries]),
        target=indices([slot[frozenset(pair)] for pair in pairs]),
        line_slot=indices([slot[frozenset(line)] for line in lines]),
        forward=_sweep({row: nodes for row, nodes in by_row.items() if nodes}, slot),
        backward=_sweep(dict(reversed(columns.items())), slot),
    )


def _sweep(sources: dict[int, list[int]], slot: dict[frozenset[int], int]) -> Sweep:
    """Nodes of one depth do not wait for each other, so the processor overlaps them."""
    depth: dict[int, int] = defaultdict(int)
    for node, others in sources.items():
        depth[node] = 1 + max((depth[other] for other in others), default=0)
    order = sorted(sources, key=lambda node: (depth[node], len(sources[node])))
    terms = [
        (node, other) for node in order for other in sorted(sources[node], key=depth.__getitem__)
    ]
    return Sweep(
        node=indices(order),
        end=indices(np.cumsum([len(sources[node]) for node in order])),
        slot=indices([slot[frozenset(term)] for term in terms]),
        source=indices([other for _, other in terms]),
    )


def _eliminate_by_least_degree(
    node_count: int, lines: list[tuple[int, int]]
) -> dict[int, list[int]]:
    """Each node in the order of elimination, with the neighbours that it has by then."""
    neighbours: list[set[int]] = [set() for _ in range(node_count)]
    for one, other in lines:
        neighbours[one].add(other)
        neighbours[other].add(one)
    queue = sorted((len(around), node) for node, around in enumerate(neighbours))
    columns: dict[int, list[int]] = {}
    while queue:
        degree, node = heapq.heappop(queue)
        if node in columns or degree != len(neighbours[node]):
            continue
        columns[node] = sorted(neighbours[node])
        for other in columns[node]:
            neighbours[other] = (neighbours[other] | neighbours[node]) - {node, other}
            heapq.heappush(queue, (len(neighbours[other]), other))
    return columns
