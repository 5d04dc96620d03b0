"""Our power flow against the voltages that a case file stores."""

import numpy as np

from agent.grid.case import Case
from agent.grid.power_flow import stored_excess_pu

_TOLERANCE = 1e-3  # p.u. and radians


def solution_warnings(filed: Case, solved: Case) -> tuple[str, ...]:
    """Says where the two differ, and what in the file causes it."""
    if not filed.stores_voltages:
        return ("the file stores no solved voltages to check our power flow against",)
    pairs = [pair for pair in zip(filed.buses, solved.buses, strict=True) if not pair[0].is_star]
    gap_pu = np.array([abs(ours.voltage_pu - theirs.voltage_pu) for theirs, ours in pairs])
    turn_rad = np.array([ours.angle_rad - theirs.angle_rad for theirs, ours in pairs])
    gap_rad = np.abs(np.angle(np.exp(1j * turn_rad)))
    if max(gap_pu.max(), gap_rad.max()) <= _TOLERANCE:
        return ()
    return (
        f"our power flow differs from the voltages in the file by up to {gap_pu.max():.4f} p.u. "
        f"(bus {pairs[gap_pu.argmax()][0].id}) and {np.degrees(gap_rad.max()):.3f}° "
        f"(bus {pairs[gap_rad.argmax()][0].id}): {_cause(filed)}",
    )


def _cause(case: Case) -> str:
    causes = []
    excess_mva = stored_excess_pu(case) * case.base_mva
    worst_gap_pu = _TOLERANCE / 2
    for unit in (unit for unit in case.generators if unit.in_service):
        index = case.bus_index[unit.bus]
        if (kind := case.buses[index].kind) == "pq":
            continue
        # What the power flow solves for need not balance.
        excess_mva[index] = excess_mva[index].real * (kind == "pv")
        held = case.buses[case.bus_index[unit.regulated_bus or unit.bus]]
        if (gap_pu := abs(unit.voltage_pu - held.voltage_pu)) > worst_gap_pu:
            worst_gap_pu = gap_pu
            causes = [
                f"machine {unit.name} is set to hold bus {held.id} at {unit.voltage_pu:g} p.u., "
                f"but it is stored at {held.voltage_pu:g}"
            ]
    worst = int(np.abs(excess_mva).argmax())
    place = f"bus {case.buses[worst].id}"
    for leg in case.branches:
        star = case.buses[case.bus_index[leg.to_bus]]
        is_off = abs(excess_mva[case.bus_index[star.id]]) > abs(excess_mva[worst]) / 2
        if star.is_star and is_off:
            windings = "-".join(str(b.from_bus) for b in case.branches if b.to_bus == star.id)
            return f"the stored voltages do not fit three-winding transformer {windings}"
    unbalanced = f"the stored voltages leave {abs(excess_mva[worst]):.1f} MVA unbalanced at {place}"
    return ", and ".join([*causes, unbalanced])
