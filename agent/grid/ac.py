"""The AC model: classical machines on the full lossy network, loads as constant impedance.

    m δ̈ + d δ̇ = P_mech − Re(E conj(I)),   I = (E − V_terminal) / z,   Y V = Σ E / z
"""

from dataclasses import dataclass
from typing import Any

from agent.arrays import Complexes, Floats, Ints
from agent.grid.case import Case
from agent.grid.topology import BranchIndex


@dataclass(frozen=True, eq=False)
class AcModel:
    case: Case
    voltage_pu: Complexes  # of each bus, from the power flow
    admittance_pu: Any  # Y, sparse CSC over the buses: branches, shunts, loads and each 1/z
    names: tuple[str, ...]  # "BUS-ID" of each machine; the arrays below follow this order
    terminal: Ints  # index of its bus
    machine_admittance_pu: Complexes  # 1/z
    emf_pu: Floats  # |E|
    rest_rad: Floats  # δ at the pre-event equilibrium
    mechanical_pu: Floats
    inertia: Floats  # m = 2H/ω_s, in p.u. s²/rad
    damping: Floats  # d = max(D/ω_s, floor·m), in p.u. s/rad

    @property
    def base_mva(self) -> float:
        return self.case.base_mva

    @property
    def frequency_hz(self) -> float:
        return self.case.frequency_hz

    @property
    def bus_index(self) -> dict[int, int]:
        return self.case.bus_index

    @property
    def branch_index(self) -> BranchIndex:
        return self.case.branch_index
