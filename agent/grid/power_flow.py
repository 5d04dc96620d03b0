"""Newton's power flow in polar form. Taps and switched shunts are fixed; reactive limits are off."""

from collections import defaultdict
from dataclasses import dataclass, replace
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


@dataclass(frozen=True)
class _Equations:
    admittance_pu: Any  # with the loads of constant impedance
    scheduled_pu: Complexes  # generation less the loads of constant power
    current_load_pu: Complexes
    free_angle: Ints
    free_magnitude: Ints

    def excess_pu(self, magnitude_pu: Floats, angle_rad: Floats) -> Complexes:
        """What each bus must generate beyond its schedule."""
        voltage_pu = magnitude_pu * np.exp(1j * angle_rad)
        outflow_pu = voltage_pu * np.conj(self.admittance_pu @ voltage_pu)
        return np.asarray(outflow_pu + self.current_load_pu * magnitude_pu - self.scheduled_pu)

    def mismatch_pu(self, magnitude_pu: Floats, angle_rad: Floats) -> Floats:
        excess_pu = self.excess_pu(magnitude_pu, angle_rad)
        return np.concatenate(
            [excess_pu.real[self.free_angle], excess_pu.imag[self.free_magnitude]]
        )

    def jacobian(self, magnitude_pu: Floats, angle_rad: Floats) -> Any:
        voltage_pu = magnitude_pu * np.exp(1j * angle_rad)
        terms = diags_array(voltage_pu) @ (self.admittance_pu @ diags_array(voltage_pu)).conj()
        outflow = diags_array(terms.sum(axis=1))
        by_angle = (1j * (outflow - terms)).tocsc()[:, self.free_angle].tocsr()
        by_magnitude = (outflow + terms) @ diags_array(1 / magnitude_pu)
        by_magnitude += diags_array(self.current_load_pu)
        by_magnitude = by_magnitude.tocsc()[:, self.free_magnitude].tocsr()
        active = [part[self.free_angle].real for part in (by_angle, by_magnitude)]
        reactive = [part[self.free_magnitude].imag for part in (by_angle, by_magnitude)]
        return block_array([active, reactive], format="csc")

    def solve(self, magnitude_pu: Floats, angle_rad: Floats) -> tuple[Floats, Floats] | None:
        magnitude_pu, angle_rad = magnitude_pu.copy(), angle_rad.copy()
        for _ in range(_NEWTON_STEPS):
            mismatch_pu = self.mismatch_pu(magnitude_pu, angle_rad)
            if np.abs(mismatch_pu).max(initial=0) < _TOLERANCE_PU:
                return (magnitude_pu, angle_rad) if magnitude_pu.min() > _COLLAPSED_PU else None
            try:
                step = splu(self.jacobian(magnitude_pu, angle_rad)).solve(mismatch_pu)
            except RuntimeError:
                break
            step /= max(1.0, np.abs(step).max() / _LARGEST_STEP)
            angle_rad[self.free_angle] -= step[: len(self.free_angle)]
            magnitude_pu[self.free_magnitude] -= step[len(self.free_angle) :]
        return None


def solve_power_flow(case: Case) -> Case:
    """The case with its solved voltages and generation, and each bus's whole load in `load_pu`."""
    closed = [branch.in_service for branch in case.branches]
    if cause := why_in_pieces(list(case.bus_index), *branch_ends(case)[:, closed]):
        raise InputError.at(case.source, "", cause)
    setpoints_pu = _setpoints_pu(case)
    equations = _equations(case, setpoints_pu)
    stored_rad = np.array([bus.angle_rad for bus in case.buses])
    stored_pu = np.array([bus.voltage_pu for bus in case.buses])
    flat_rad = stored_rad.copy()
    flat_rad[equations.free_angle] = np.delete(stored_rad, equations.free_angle)[0]
    for start_pu, start_rad in ((stored_pu, stored_rad), (np.ones_like(stored_pu), flat_rad)):
        start_pu[list(setpoints_pu)] = list(setpoints_pu.values())
        with np.errstate(all="ignore"):
            solution = equations.solve(start_pu, start_rad)
        if solution:
            return _solved(case, *solution, equations.excess_pu(*solution))
    excess_mva = np.abs(equations.excess_pu(stored_pu, stored_rad)) * case.base_mva
    worst = equations.free_angle[excess_mva[equations.free_angle].argmax()]
    raise InputError.at(
        case.source,
        "",
        "no equilibrium: the power flow has no solution near the stored voltages or a flat start; "
        f"at the stored voltages, bus {case.buses[worst].id} is furthest from balance "
        f"({excess_mva[worst]:.4g} MVA)",
    )


def _setpoints_pu(case: Case) -> dict[int, float]:
    """By bus index. Where units on a bus disagree, the last one counts, as in MATPOWER."""
    running = {case.bus_index[u.bus]: u.voltage_pu for u in case.generators if u.in_service}
    return {k: voltage_pu for k, voltage_pu in running.items() if case.buses[k].kind != "pq"}


def _equations(case: Case, setpoints_pu: dict[int, float]) -> _Equations:
    slack = [k for k in setpoints_pu if case.buses[k].kind == "slack"]
    if not slack:
        raise InputError.at(case.source, "", "no slack bus (type 3) has a generator in service")
    scheduled_pu = -np.array([bus.load_pu for bus in case.buses], complex)
    for unit in case.generators:
        scheduled_pu[case.bus_index[unit.bus]] += unit.power_pu * unit.in_service
    impedance_loads = diags_array(np.conj([complex(bus.impedance_load_pu) for bus in case.buses]))
    every_bus = np.arange(len(case.buses))
    return _Equations(
        admittance_pu=(bus_admittance_pu(case) + impedance_loads).tocsr(),
        scheduled_pu=scheduled_pu,
        current_load_pu=np.array([bus.current_load_pu for bus in case.buses], complex),
        free_angle=np.delete(every_bus, slack),
        free_magnitude=np.delete(every_bus, list(setpoints_pu)),
    )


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
