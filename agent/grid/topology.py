"""Naming branches, and finding the pieces of a network."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from agent.arrays import Ints


@dataclass(frozen=True)
class BranchName:
    from_bus: int
    to_bus: int
    circuit: str | None = None  # may be left out where the buses have one branch between them

    def __str__(self) -> str:
        circuit = f" circuit {self.circuit}" if self.circuit is not None else ""
        return f"{self.from_bus}-{self.to_bus}{circuit}"

    def to_json(self) -> dict[str, int | str]:
        ends: dict[str, int | str] = {"from": self.from_bus, "to": self.to_bus}
        return ends if self.circuit is None else ends | {"circuit": self.circuit}


class BranchIndex:
    """Finds a branch by its name, given from either end."""

    def __init__(self, names: Iterable[BranchName]) -> None:
        self.names = tuple(names)
        self._between: dict[frozenset[int], list[int]] = defaultdict(list)
        for index, name in enumerate(self.names):
            self._between[frozenset((name.from_bus, name.to_bus))].append(index)

    def find(self, name: BranchName) -> int:
        """Raises LookupError, with the cause in words."""
        buses = f"buses {name.from_bus} and {name.to_bus}"
        parallel = self._between.get(frozenset((name.from_bus, name.to_bus)), [])
        if not parallel:
            raise LookupError(f"the grid has no branch between {buses}")
        wanted = name.circuit and name.circuit.strip().upper()
        found = [k for k in parallel if wanted in (None, (self.names[k].circuit or "1").upper())]
        if len(found) == 1:
            return found[0]
        circuits = ", ".join(self.names[k].circuit or "1" for k in parallel)
        if found:
            raise LookupError(f"several branches join {buses}: give `circuit` (one of {circuits})")
        raise LookupError(f"no circuit {name.circuit} joins {buses}; there is {circuits}")


def pieces(node_count: int, from_node: Ints, to_node: Ints) -> list[Ints]:
    """The nodes of each connected piece, the largest piece first."""
    links = coo_array((np.ones(len(from_node)), (from_node, to_node)), (node_count, node_count))
    count, piece_of = connected_components(links, directed=False)
    return sorted((np.flatnonzero(piece_of == k) for k in range(count)), key=len, reverse=True)
