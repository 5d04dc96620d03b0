"""Newton's power flow in polar form. Taps and shunts are fixed, and reactive limits are off."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.sparse import block_array, coo_array, diags_array
from scipy.sparse.linalg import splu

from agent.arrays import Complexes, Floats, Ints
from agent.errors import InputError
from agent.grid.case import Case, Generator
from agent.grid.topology import why_in_pieces

_TOLERANCE_PU = 1e-8
_NEWTON_STEPS = 30
_LARGEST_STEP = 0.5  # radians or p.u.: a longer one leaves the region where the Jacobian holds
_COLLAPSED_PU = 0.3  # below this, Newton has found the lower half of the nose curve

Voltages = tuple[Floats, Floats]  # magnitudes in p.u., and angles in radians


def branch_ends(case: Case) -> Ints:
    """The bus indices of each branch: one row for the from ends and one for the to ends."""
    index = case.bus_index
    ends = [(index[branch.from_bus], index[branch.to_bus]) for branch in case.branches]
    return np.array(ends, np.int64).reshape(-1, 2).T


def bus_admittance_pu(case: Case) -> Any:
    """Sparse Y of the branches in service and the shunts."""
    closed = [k for k, branch in enumerate(case.branches) if branch.in_service]
    ends = branch_ends(case)[:, closed].T
    blocks = np.array([case.branches[k].admittance_pu() for k in closed], complex)
    places = (np.repeat(ends, 2, axis=1).ravel(), np.tile(ends, 2).ravel())
    branches = coo_array((blocks.ravel(), places), (len(case.buses),) * 2)
    shunts = diags_array(np.array([bus.shunt_pu for bus in case.buses], complex))
    return (branches + shunts).tocsr()


def stored_excess_pu(case: Case) -> Complexes:
    """What each bus would have to generate beyond its schedule to hold the stored voltages."""
    equations = _Equations(case)
    return equations.excess_pu(*equations.stored)


def solve_power_flow(case: Case) -> Case:
    """The case with its solved voltages and generation, and each bus's whole load in `load_pu`."""
    closed = [branch.in_service for branch in case.branches]
    if cause := why_in_pieces(list(case.bus_index), *branch_ends(case)[:, closed]):
        raise InputError.at(case.source, "", cause)
    with np.errstate(all="ignore"):
        equations = _Equations(case)
        if not equations.slack:
            raise InputError.at(case.source, "", "it needs a slack bus (type 3) and a generator")
        for start in equations.starts():
            if solution := equations.solve(*start):
                return _solved(case, *solution, equations.excess_pu(*solution))
        excess_mva = np.abs(equations.excess_pu(*equations.stored)) * case.base_mva
    excess_mva[equations.slack] = 0
    raise InputError.at(
        case.source,
        "",
        "no equilibrium: the power flow finds no solution; at the stored voltages, bus "
        f"{case.buses[excess_mva.argmax()].id} is furthest from balance "
        f"({excess_mva.max():.4g} MVA)",
    )


class _Equations:
    def __init__(self, case: Case) -> None:
        buses, index = case.buses, case.bus_index
        self.stored = np.array([(bus.voltage_pu, bus.angle_rad) for bus in buses]).T
        impedance_loads = diags_array(np.conj([complex(bus.impedance_load_pu) for bus in buses]))
        self._admittance_pu = (bus_admittance_pu(case) + impedance_loads).tocsr()
        self._current_load_pu = np.array([bus.current_load_pu for bus in buses], complex)
        self._scheduled_pu = -np.array([bus.load_pu for bus in buses], complex)
        self._setpoints_pu: dict[int, float] = {}
        holders: dict[int, dict[int, float]] = defaultdict(lambda: defaultdict(float))
        rating_pu: dict[int, float] = defaultdict(float)
        for unit in (unit for unit in case.generators if unit.in_service):
            own, held = index[unit.bus], index[unit.regulated_bus or unit.bus]
            self._scheduled_pu[own] += unit.power_pu
            rating_pu[own] += unit.rating_pu
            if buses[own].kind != "pq":
                self._setpoints_pu[held] = unit.voltage_pu  # the last one's, as in MATPOWER
                holders[held][own] += unit.rating_pu
        slack = [k for k, bus in enumerate(buses) if bus.kind == "slack"]
        balancers = [{k: rating_pu[k]} for k in slack if k in rating_pu]
        # A slack bus with no generator only fixes the angle, and all generators balance the grid.
        self.slack = [k for k in slack if k in rating_pu] or slack[: bool(rating_pu)]
        self._active = _conditions(len(buses), balancers or [rating_pu] * bool(rating_pu))
        self._free_angle = np.delete(np.arange(len(buses)), self.slack)
        self._free_magnitude = np.delete(np.arange(len(buses)), list(self._setpoints_pu))
        self._reactive = _conditions(len(buses), list(holders.values()))

    def excess_pu(self, magnitude_pu: Floats, angle_rad: Floats) -> Complexes:
        """What each bus must generate beyond its schedule."""
        voltage_pu = magnitude_pu * np.exp(1j * angle_rad)
        outflow_pu = voltage_pu * np.conj(self._admittance_pu @ voltage_pu)
        return np.asarray(outflow_pu + self._current_load_pu * magnitude_pu - self._scheduled_pu)

    def starts(self) -> Iterator[Voltages]:
        """The stored voltages, and then a flat start."""
        magnitude_pu, angle_rad = self.stored
        yield magnitude_pu.copy(), angle_rad.copy()
        flat_rad = angle_rad.copy()
        flat_rad[self._free_angle] = angle_rad[self.slack[0]]
        yield np.ones_like(magnitude_pu), flat_rad

    def solve(self, magnitude_pu: Floats, angle_rad: Floats) -> Voltages | None:
        magnitude_pu[list(self._setpoints_pu)] = list(self._setpoints_pu.values())
        for _ in range(_NEWTON_STEPS):
            excess_pu = self.excess_pu(magnitude_pu, angle_rad)
            mismatch_pu = np.r_[self._active @ excess_pu.real, self._reactive @ excess_pu.imag]
            if np.abs(mismatch_pu).max(initial=0) < _TOLERANCE_PU:
                return (magnitude_pu, angle_rad) if magnitude_pu.min() > _COLLAPSED_PU else None
            try:
                step = splu(self._jacobian(magnitude_pu, angle_rad)).solve(mismatch_pu)
            except RuntimeError:  # singular
                break
            step /= max(1.0, np.abs(step).max() / _LARGEST_STEP)
            angle_rad[self._free_angle] -= step[: len(self._free_angle)]
            magnitude_pu[self._free_magnitude] -= step[len(self._free_angle) :]
        return None

    def _jacobian(self, magnitude_pu: Floats, angle_rad: Floats) -> Any:
        voltages = diags_array(magnitude_pu * np.exp(1j * angle_rad))
        terms = voltages @ (self._admittance_pu @ voltages).conj()
        outflow = diags_array(terms.sum(axis=1))
        by_magnitude = (outflow + terms) @ diags_array(1 / magnitude_pu)
        parts = (
            (1j * (outflow - terms)).tocsr()[:, self._free_angle],
            (by_magnitude + diags_array(self._current_load_pu)).tocsr()[:, self._free_magnitude],
        )
        active = [self._active @ part.real for part in parts]
        return block_array([active, [self._reactive @ part.imag for part in parts]], format="csc")


def _conditions(bus_count: int, groups: list[dict[int, float]]) -> Any:
    """The sums of the buses' active, or reactive, excess that must vanish.

    Each group of buses holds one angle, or one voltage, and shares its excess by the ratings
    given. Any other bus has none.
    """
    holding = {bus for group in groups for bus in group}
    rows = [{bus: 1.0} for bus in range(bus_count) if bus not in holding]
    for group in groups:
        first, *others = group
        rows += [{bus: 1.0, first: -group[bus] / group[first]} for bus in others]
    row_of = [k for k, row in enumerate(rows) for _ in row]
    places = np.array([row_of, [bus for row in rows for bus in row]], np.int64)
    weights = [weight for row in rows for weight in row.values()]
    return coo_array((weights, tuple(places)), (len(rows), bus_count)).tocsr()


def _solved(case: Case, magnitude_pu: Floats, angle_rad: Floats, excess_pu: Complexes) -> Case:
    rating_at_pu: dict[int, float] = defaultdict(float)
    for unit in case.generators:
        rating_at_pu[unit.bus] += unit.rating_pu * unit.in_service

    def dispatched(unit: Generator) -> Generator:
        """Units on a bus keep their schedules, and share the rest by rating."""
        if not unit.in_service:
            return unit
        more_pu = excess_pu[case.bus_index[unit.bus]] * unit.rating_pu / rating_at_pu[unit.bus]
        return replace(unit, power_pu=unit.power_pu + complex(more_pu))

    buses = tuple(
        replace(
            bus,
            voltage_pu=voltage_pu,
            angle_rad=angle,
            load_pu=bus.load_at_pu(voltage_pu),
            current_load_pu=0j,
            impedance_load_pu=0j,
        )
        for bus, voltage_pu, angle in zip(
            case.buses, magnitude_pu.tolist(), angle_rad.tolist(), strict=True
        )
    )
    return replace(case, buses=buses, generators=tuple(map(dispatched, case.generators)))
