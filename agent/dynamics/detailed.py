"""The detailed model, prepared for simulation: its states, its snapshots and its networks."""

import math
from collections.abc import Sequence
from functools import cached_property, lru_cache

import numpy as np

from agent.arrays import Floats
from agent.dynamics.ac import FAULT_REACTANCE_PU, AcDynamics
from agent.dynamics.ac_controls import Circuit, Wiring
from agent.dynamics.ac_ports import Network, Terminals, closed_after, switching_changes
from agent.dynamics.detailed_kernel import Iterated, Rotors
from agent.dynamics.detailed_simulator import DetailedSimulator, Precision
from agent.dynamics.network_program import compile_network
from agent.dynamics.rotor_state import joined, parted
from agent.dynamics.sources import Sources
from agent.dynamics.step_size import stable_step_s
from agent.dynamics.terminal_fit import TerminalFit
from agent.dynamics.unit_calls import units_of
from agent.grid.topology import BranchName
from agent.models.actuators import Actuator
from agent.models.detailed import DetailedModel
from agent.site.detailed_state import DetailedState
from agent.site.snapshot import Snapshot

# What the data's errors do to a forecast, as a share of the disturbance: one standard deviation.
_MODEL_DOUBT = 0.01
_SWING_RAD_S = 4.0  # a typical swing's frequency, to weigh an angle against a speed


class DetailedDynamics:
    """A swing counts from the pre-event angles, or from zero if it is `absolute`.

    The angles that it gives and takes are counted so that the grid rests where the classical
    model does. It is for one thread at a time.
    """

    def __init__(
        self,
        model: DetailedModel,
        actuators: Sequence[Actuator] = (),
        limit_rad: float = math.tau,
        *,
        absolute: bool = False,
        cores: int = 1,
    ) -> None:
        self.model, self.limit_rad, self._actuators = model, limit_rad, actuators
        self.cores = cores
        self.wiring = Wiring(Sources.detailed(model), actuators)
        ones = np.ones(len(model.units), complex)
        terminals = Terminals(model.admittance_pu, model.terminal, ones, ones, 0 * ones)
        self.network = Network(terminals, self.wiring.buses)
        self._program = compile_network(terminals, self.network.factors)
        self._rest_rad = model.rest[model.angle_rows]
        self.shift_rad = model.layout.shift_rad
        self._from_rad = 0 * self._rest_rad if absolute else self._rest_rad
        self.nominal_rad_s = math.tau * model.classical.frequency_hz
        self._stable_s = stable_step_s(model)
        self._recent = lru_cache(8)(self.simulator)

    @cached_property
    def classical(self) -> AcDynamics:
        return AcDynamics(self.model.classical, self._actuators, self.limit_rad, cores=self.cores)

    @cached_property
    def rough(self) -> Precision:
        return self._precision(np.float32, AcDynamics.steps_s(self.model.classical)[0], 3e-4)

    @cached_property
    def precise(self) -> Precision:
        """A closer tolerance would cost a second solution a step, for 0.001° of swing."""
        return self._precision(np.float64, AcDynamics.steps_s(self.model.classical)[1], 1e-4)

    @cached_property
    def fine(self) -> Precision:
        """Snapshots are made from its runs, so their error must be far inside any margin."""
        return self.precise._replace(step_s=self.precise.step_s / 2, tolerance_pu=1e-6)

    @cached_property
    def _iterated(self) -> Iterated:
        groups = (group for group in self.model.groups if group.design.needs_voltage)
        units = np.array([unit for group in groups for unit in group.units], np.int64)
        impedance_pu = np.abs(self.network.own_impedance_pu(self.model.terminal[units]))
        return Iterated((2 * units[:, None] + [0, 1]).ravel(), impedance_pu.repeat(2))

    def _precision(self, real: type, step_s: float, tolerance_pu: float) -> Precision:
        model, inertia = self.model, self.model.classical.inertia
        shares = (inertia / inertia.sum()).astype(real)
        return Precision(
            real,
            min(step_s, self._stable_s),
            tolerance_pu,
            units_of(model, real),
            Rotors(
                model.angle_rows, model.speed_rows, self._from_rad.astype(real), shares, None, None
            ),
            self._program._replace(factor=self._program.factor.astype(real)),
            self._iterated,
        )

    def simulator(
        self,
        opened: tuple[int, ...] = (),
        shunts: Sequence[tuple[int, complex]] = (),
        tripped: Sequence[int] = (),
        closed: Sequence[int] = (),
        is_estimated: bool = False,
    ) -> DetailedSimulator:
        """By their indices: branches that are open, buses with a fault's admittance, units that
        have tripped, and branches that are closed though the case has them open.
        """
        model = self.model
        off = [(int(model.terminal[k]), -complex(model.norton_pu[k])) for k in tripped]
        changes = switching_changes(model.classical, opened, [*shunts, *off], closed)
        is_closed = closed_after(model.classical, opened, closed)
        circuit = Circuit(self.wiring, self.network.switched(changes), is_closed, tripped)
        return DetailedSimulator(self, opened, circuit, tripped, is_estimated)

    def simulator_at(self, snapshot: Snapshot, opened: tuple[int, ...]) -> DetailedSimulator:
        if (detail := snapshot.state) is None:
            return self._recent(opened, (), (), ())
        closed = tuple(map(self.model.classical.branch_index.find, detail.closed_branches))
        is_estimated = detail.speed_error_rad_s is not None
        return self._recent(opened, detail.shunts, detail.tripped, closed, is_estimated)

    def state_of(self, snapshot: Snapshot) -> Floats:
        """Where the snapshot has only angles and speeds, all else is as at rest."""
        detail = snapshot.state
        state = (detail.values if detail else self.model.rest).copy()
        state[self.model.angle_rows] = snapshot.angle_rad - self.shift_rad
        state[self.model.speed_rows] = snapshot.speed_rad_s / self.nominal_rad_s
        if detail and detail.terminal_pu is not None:
            return self._fit(state, detail.terminal_pu)
        return state

    @cached_property
    def _fit(self) -> TerminalFit:
        return TerminalFit(self.model, self._stable_s)

    def snapshot_of(
        self, state: Floats, name: str, open_branches: tuple[BranchName, ...] = ()
    ) -> Snapshot:
        names, detail = self.model.classical.names, DetailedState(self.model.layout, state.copy())
        return Snapshot(name, None, open_branches, names, *self.rotors(state), detail)

    def doubt(self, snapshot: Snapshot, state: Floats) -> Floats:
        if (detail := snapshot.state) is None or detail.speed_error_rad_s is None:
            return np.zeros(len(state))
        inertia = self.model.classical.inertia.copy()
        inertia[list(detail.tripped)] = 0
        lead_rad_s = snapshot.speed_rad_s - snapshot.speed_rad_s @ inertia / inertia.sum()
        away_rad = snapshot.angle_rad - self.model.classical.rest_rad
        away_rad -= away_rad @ inertia / inertia.sum()
        # The errors of machines that take little part are as likely to help as to harm.
        outward = (lead_rad_s + _SWING_RAD_S * away_rad) * (inertia > 0)
        part = np.tanh(3 * outward / max(np.abs(outward).max(), 1e-9))
        doubt = np.zeros(len(state))
        by_rad_s = part * detail.speed_error_rad_s + _MODEL_DOUBT * lead_rad_s
        doubt[self.model.speed_rows] = by_rad_s / self.nominal_rad_s
        doubt[self.model.angle_rows] = _MODEL_DOUBT * away_rad
        return doubt

    def rotors(self, states: Floats) -> tuple[Floats, Floats]:
        angle_rad = (states[self.model.angle_rows].T + self.shift_rad).T
        return angle_rad, states[self.model.speed_rows] * self.nominal_rad_s

    def worsening(self, state: Floats, angle_rad: float, speed_fraction: float) -> Floats:
        rotors = joined(*self.rotors(state))
        by_rad, by_rad_s = parted(self.classical.worsening(rotors, angle_rad, speed_fraction))
        error = np.zeros(len(state))
        error[self.model.angle_rows] = by_rad
        error[self.model.speed_rows] = by_rad_s / self.nominal_rad_s
        return error

    def cleared(self, bus: int, clearing_times_s: Sequence[float]) -> Floats:
        fault = self.model.classical.bus_index[bus], 1 / (1j * FAULT_REACTANCE_PU)
        faulted, state, now_s = self.simulator((), [fault]), self.model.rest, 0.0
        times_s, places = np.unique(clearing_times_s, return_inverse=True)
        # A call costs more than its few steps, so runs of times go on side by side, in lanes.
        states, stride = np.empty((len(state), len(times_s))), math.isqrt(len(times_s)) or 1
        for k in range(0, len(times_s), stride):
            if (span_s := times_s[k] - now_s) > 0:
                state = faulted.after(state[:, None], span_s)[:, 0]
            states[:, k], now_s = state, times_s[k]
        for first in range(1, stride):
            lanes = np.arange(first, len(times_s), stride)
            spans_s = np.round(times_s[lanes] - times_s[lanes - 1], 12)
            for span_s in np.unique(spans_s):
                alike = lanes[spans_s == span_s]
                states[:, alike] = faulted.after(states[:, alike - 1], span_s)
        return states[:, places]
