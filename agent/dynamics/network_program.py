"""The reduced network, as a straight-line program of sparse complex sums.

A kernel needs the matrix from its inputs to its outputs at the `Terminals`, which is dense. On
a large grid the two triangular solves of the full sparse network are far cheaper, so we write
those as a program, inline each intermediate value that saves work, and keep the cheaper form.
"""

import heapq
from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from agent.arrays import Floats
from agent.dynamics.ac_ports import Terminals

# Starting and finishing a row takes about as long as this many terms.
_ROW_COST = 4
# In choosing a row's partner: a source that only one of them has, against one that they share.
_UNSHARED_COST = 0.2

_Rows = dict[int, dict[int, complex]]  # value -> the values that it sums, with their factors


class Program(NamedTuple):
    """Rows run in pairs, which read each source once. Pair p sets the values `target[2p]` and
    `target[2p + 1]`, each to the sum of its `factor[k]` times value `source[k]`, over k from
    `end[p - 1]` to `end[p]`. With n terminals, values 0 to n are the inputs, and n to 2n outputs.
    """

    target: Any
    end: Any
    source: Any
    factor: Any  # terms by (real, imaginary) of the first row, and then of the second


def compile_network(terminals: Terminals, factors: Any) -> Program:
    """`factors` is the SuperLU factorisation of the admittance matrix."""
    return _pack(_cheapest_rows(terminals, factors), len(terminals.bus))


def compile_for_power(terminals: Terminals, factors: Any) -> tuple[Program, Floats]:
    """For inputs of unit size. An output's term in its own input then gives a constant power, so
    the program leaves it out, and that power is returned.
    """
    rows, count = _cheapest_rows(terminals, factors), len(terminals.bus)
    power_pu = np.real([rows[count + k].pop(k, 0) for k in range(count)])
    return _pack(rows, count), power_pu


def _cheapest_rows(terminals: Terminals, factors: Any) -> _Rows:
    count = len(terminals.bus)
    rows = _solve_rows(terminals, factors)
    _inline(rows, first_intermediate=2 * count)
    if sum(len(terms) + _ROW_COST for terms in rows.values()) > count * (count + _ROW_COST):
        _inline(rows, first_intermediate=2 * count, most_growth=np.inf)
    return rows


def _solve_rows(terminals: Terminals, factors: Any) -> _Rows:
    count, buses = len(terminals.bus), factors.shape[0]
    forward, backward = 2 * count, 2 * count + buses
    rows: _Rows = {value: {} for value in range(count, backward + buses)}
    for k, bus in enumerate(terminals.bus):
        rows[forward + int(factors.perm_r[bus])][k] = terminals.inject[k]
        rows[count + k] = {k: terminals.direct[k]} if terminals.direct[k] else {}
        rows[count + k][backward + int(factors.perm_c[bus])] = terminals.readout[k]
    lower, upper, pivot = factors.L.tocoo(), factors.U.tocoo(), factors.U.diagonal()
    for i, j, entry in zip(lower.row.tolist(), lower.col.tolist(), lower.data, strict=True):
        if i != j:
            rows[forward + i][forward + j] = -entry
    for i, j, entry in zip(upper.row.tolist(), upper.col.tolist(), upper.data, strict=True):
        if i == j:
            rows[backward + i][forward + i] = 1 / entry
        else:
            rows[backward + i][backward + j] = -entry / pivot[i]
    return rows


def _inline(rows: _Rows, first_intermediate: int, most_growth: float = 0) -> None:
    """Substitutes intermediate values into their readers, the greatest saving first."""
    readers = _readers(rows)

    def growth(value: int) -> int:
        terms = rows[value].keys()
        added = sum(len(terms - rows[reader].keys()) - 1 for reader in readers[value])
        return added - len(terms) - _ROW_COST

    shrunk = True
    while shrunk:
        shrunk = False
        queue = sorted((growth(value), value) for value in rows if value >= first_intermediate)
        while queue and queue[0][0] <= most_growth:
            listed, value = heapq.heappop(queue)
            if (present := growth(value)) > listed:
                heapq.heappush(queue, (present, value))
                continue
            shrunk = True
            terms = rows.pop(value)
            for source in terms:
                readers[source].remove(value)
            for reader in readers.pop(value):
                _substitute(rows[reader], value, terms)
                for source in terms:
                    readers[source].add(reader)


def _paired(rows: _Rows, count: int) -> Iterator[tuple[int, int]]:
    """In an order in which they can run. A row that reads its partner gets the partner's terms
    instead, and one that has no partner is its own.
    """
    readers = _readers(rows)
    waits_for = {value: {s for s in terms if s >= count} for value, terms in rows.items()}
    ready = dict.fromkeys(value for value in rows if not waits_for[value])
    while ready:
        del ready[one := next(iter(ready))]
        near = {reader for source in (one, *rows[one]) for reader in readers[source]}
        free = sorted(value for value in near if value in ready or waits_for[value] == {one})
        other = _most_alike(rows, one, free) if free else next(iter(ready), one)
        if one in rows[other]:
            _substitute(rows[other], one, rows[one])
        yield one, other
        for reader in sorted(readers[one] | readers[other]):
            waits_for[reader] -= {one, other}
            if not waits_for[reader]:
                ready[reader] = None
        ready.pop(other, None)


def _most_alike(rows: _Rows, one: int, others: list[int]) -> int:
    def likeness(other: int) -> float:
        ours, theirs = rows[one].keys(), rows[other].keys()
        return len(ours & theirs) - _UNSHARED_COST * len(ours ^ theirs)

    return max(others, key=likeness)


def _substitute(row: dict[int, complex], value: int, terms: dict[int, complex]) -> None:
    outer = row.pop(value)
    for source, inner in terms.items():
        row[source] = row.get(source, 0) + outer * inner


def _readers(rows: _Rows) -> dict[int, set[int]]:
    readers: dict[int, set[int]] = defaultdict(set)
    for target, terms in rows.items():
        for source in terms:
            readers[source].add(target)
    return readers


def _pack(rows: _Rows, count: int) -> Program:
    # Pairs of one depth are independent, so the processor overlaps them. Equal lengths side by
    # side help it to predict where each ends.
    depth, sources = dict.fromkeys(range(count), 0), {}
    for pair in _paired(rows, count):
        sources[pair] = read = sorted(rows[pair[0]] | rows[pair[1]], key=depth.__getitem__)
        depth |= dict.fromkeys(pair, 1 + max(map(depth.__getitem__, read), default=0))
    order = sorted(sources, key=lambda pair: (depth[pair[0]], len(sources[pair])))
    targets = [value for pair in order for value in pair]
    slot = {value: k for k, value in enumerate(dict.fromkeys([*range(2 * count), *targets]))}
    terms = [(pair, source) for pair in order for source in sources[pair]]
    factors = [rows[value].get(source, 0) for pair, source in terms for value in pair]
    return Program(
        np.array([slot[value] for value in targets], np.uint32),
        np.cumsum([len(sources[pair]) for pair in order]).astype(np.uint32),
        np.array([slot[source] for _, source in terms], np.uint32),
        np.array(factors, complex).view(float).reshape(-1, 4),
    )
