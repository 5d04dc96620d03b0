"""Batched simulation of the AC model."""

import math
from collections.abc import Sequence
from copy import copy
from typing import NamedTuple

import numpy as np

from agent.arrays import Floats
from agent.dynamics.ac_controls import Circuit, Wiring
from agent.dynamics.ac_kernel import Machines, Run, adjoint, integrate
from agent.dynamics.ac_ports import Network, Terminals, closed_after, switching_changes
from agent.dynamics.batch import Outcomes, Ramps, Simulation, Trajectory, no_ramps
from agent.dynamics.cores import controls_of, spread
from agent.dynamics.lanes import Controls
from agent.dynamics.network_program import Program, compile_for_power
from agent.dynamics.rotor_state import RotorStates, joined, parted, simulation
from agent.dynamics.sources import OUTAGE, Sources
from agent.models.ac import AcModel
from agent.models.actuators import Actuator
from agent.models.model import Model

FAULT_REACTANCE_PU = 1e-4

# The longest step, and the most that the fastest mode may turn in one. Leapfrog's relative error
# in that mode's frequency is the turn squared over 24.
_LIMITS = (0.02, 0.6), (0.01, 0.3)  # rough, and precise
# The same at the fourth order, where that error is the turn's fourth power over 42. So no mode is
# followed less closely than above. Where steps are cheap, short ones follow fast devices better.
_FOURTH_ORDER_LIMITS = (0.04, 0.65), (0.025, 0.53)
LARGE_MACHINES = 200
_SHORTEST_S, _DAMPING_S = 0.3, 1.5  # of the path that a sensitivity is taken along
_NO_RECORD = np.empty((0, 0, 0))


def is_large(model: Model) -> bool:
    """Whether nearly all of a decision's time goes into solving the network."""
    return len(model.names) > LARGE_MACHINES


class _Precision(NamedTuple):
    real: type
    step_s: float
    is_fourth_order: bool
    program: Program
    machines: Machines


class AcDynamics(RotorStates):
    """All that can be prepared before the topology and the state are known.

    A swing counts from the pre-event angles, or from zero if it is `absolute`.
    """

    model: AcModel

    def __init__(
        self,
        model: AcModel,
        actuators: Sequence[Actuator] = (),
        limit_rad: float = math.tau,
        *,
        absolute: bool = False,
        cores: int = 1,
    ) -> None:
        self.model, self.limit_rad, self.cores = model, limit_rad, cores
        self.wiring = Wiring(Sources.classical(model), actuators)
        # Inputs are the machines' unit phasors e, and outputs G·e, so that P = Re(conj(e)·G·e).
        source_pu = model.machine_admittance_pu * model.emf_pu
        direct_pu = source_pu * model.emf_pu
        terminals = Terminals(model.admittance_pu, model.terminal, source_pu, -source_pu, direct_pu)
        self.network = Network(terminals, self.wiring.buses)
        program, constant_pu = compile_for_power(terminals, self.network.factors)
        machines = (
            0 * model.rest_rad if absolute else model.rest_rad,
            model.mechanical_pu - constant_pu,
            1 / model.inertia,
            model.damping / model.inertia,
            model.inertia / model.inertia.sum(),
            direct_pu.real - constant_pu,
        )
        self._program, self._machines = program, machines
        self._take_steps(is_fourth_order=is_large(model))

    def with_long_steps(self) -> "AcDynamics":
        """As on a large grid: up to twice as fast, with about twice the error."""
        other = copy(self)
        vars(other).pop("_intact", None)
        other._take_steps(is_fourth_order=True)
        return other

    def _take_steps(self, *, is_fourth_order: bool) -> None:
        program, machines = self._program, self._machines
        steps_s = self.steps_s(self.model, is_fourth_order=is_fourth_order)
        self.rough, self.precise = (
            _Precision(
                real,
                step_s,
                is_fourth_order,
                program._replace(factor=program.factor.astype(real)),
                Machines(*(np.array(values, real) for values in machines)),
            )
            for real, step_s in zip((np.float32, np.float64), steps_s, strict=True)
        )

    @staticmethod
    def steps_s(model: AcModel, *, is_fourth_order: bool = False) -> tuple[float, float]:
        """The rough step and the precise one."""
        fastest_rad_s = max(model.fastest_mode_rad_s, 1.0)
        limits = _FOURTH_ORDER_LIMITS if is_fourth_order else _LIMITS
        rough_s, precise_s = (min(step_s, turn_rad / fastest_rad_s) for step_s, turn_rad in limits)
        return rough_s, precise_s

    def simulator(
        self, opened: tuple[int, ...] = (), fault_bus: int | None = None
    ) -> "AcSimulator":
        """`opened` are indices of branches, and `fault_bus` that of a bus."""
        return AcSimulator(self, opened, fault_bus)

    def cleared(self, bus: int, clearing_times_s: Sequence[float]) -> Floats:
        from scipy.interpolate import CubicHermiteSpline  # slow to import, and only for studies

        faulted = self.simulator((), fault_bus=self.model.bus_index[bus])
        rest = joined(self.model.rest_rad, np.zeros(len(self.model.names)))
        path = faulted.trace(rest, no_ramps(1), max(clearing_times_s))
        angle = CubicHermiteSpline(path.time_s, path.angle_rad, path.speed_rad_s)
        return joined(angle(clearing_times_s).T, angle(clearing_times_s, nu=1).T)


class AcSimulator:
    def __init__(
        self, dynamics: AcDynamics, opened: tuple[int, ...], fault_bus: int | None
    ) -> None:
        self._dynamics, model = dynamics, dynamics.model
        fault = [] if fault_bus is None else [(fault_bus, 1 / (1j * FAULT_REACTANCE_PU))]
        views = dynamics.network.switched(switching_changes(model, opened, fault))
        self._circuit = Circuit(dynamics.wiring, views, closed_after(model, opened))

    def _integrate(
        self,
        precision: _Precision,
        states: Floats,
        ramps: Ramps,
        until_s: float,
        limit_rad: float,
        record: Floats = _NO_RECORD,
        to_first_loss: bool = False,
    ) -> Floats:
        ports, controls = self._circuit.connected(ramps, precision.real)
        angle_rad, speed_rad_s = parted(states)
        control, machine = np.divmod(controls.channel, len(angle_rad))
        if precision.is_fourth_order:
            controls = _in_whole_steps(controls, precision.step_s)
        trips = np.array(sorted(set(machine[control == OUTAGE].tolist())), np.int64)

        def some(lanes: slice) -> Floats:
            run = Run(
                # Single precision has no digits to spare for a large common angle.
                np.ascontiguousarray(angle_rad[:, lanes] - angle_rad[0, lanes]),
                np.array(speed_rad_s[:, lanes], float, order="C"),
                precision.step_s,
                count_steps(until_s, precision.step_s),
                precision.is_fourth_order,
                limit_rad,
                to_first_loss,
                trips,
                record,
            )
            own = controls_of(controls, lanes)
            return integrate(precision.program, precision.machines, ports, own, run)

        return spread(some, states.shape[1], precision.real, self._dynamics.cores)

    def run(
        self,
        states: Floats,
        ramps: Ramps,
        until_s: float,
        *,
        precise: bool,
        to_first_loss: bool = False,
        ahead_s: float = 0.0,
    ) -> Outcomes:
        dynamics = self._dynamics
        precision = dynamics.precise if precise else dynamics.rough
        lost_at_s, swing_rad, slowest_rad_s = self._integrate(
            precision,
            states,
            ramps,
            until_s,
            dynamics.limit_rad,
            to_first_loss=to_first_loss,
        )
        return Outcomes(lost_at_s, swing_rad, slowest_rad_s / math.tau).ungoverned(until_s, ahead_s)

    def _record(
        self,
        precision: _Precision,
        state: Floats,
        ramps: Ramps,
        until_s: float,
    ) -> Simulation:
        times = count_steps(until_s, precision.step_s) + 1
        record = np.zeros((times, 2, len(state) // 2))
        self._integrate(precision, state[:, None], ramps, until_s, math.inf, record)
        time_s = np.arange(times, dtype=float) * precision.step_s
        return simulation(time_s, record[:, 0] + state[0], record[:, 1])

    def trace(
        self, state: Floats, ramps: Ramps, until_s: float, *, precise: bool = True
    ) -> Simulation:
        # Snapshots are made from these, so their error must be far inside any margin.
        step_s = AcDynamics.steps_s(self._dynamics.model)[1] / (2 if precise else 1)
        finer = self._dynamics.precise._replace(step_s=step_s, is_fourth_order=False)
        return self._record(finer, state, ramps, until_s)

    def sensitivity(self, state: Floats, ramps: Ramps, until_s: float) -> tuple[Floats, Floats]:
        return self.sensitivity_along(self._record(self._dynamics.rough, state, ramps, until_s))

    def sensitivities(
        self, state: Floats, ramps: Ramps, until_s: float
    ) -> list[tuple[Floats, Floats]]:
        return self.sensitivities_along(self._record(self._dynamics.rough, state, ramps, until_s))

    def sensitivity_along(self, path: Trajectory) -> tuple[Floats, Floats]:
        """The path is at even steps, none longer than the rough one."""
        model = self._dynamics.model
        drift_rad = path.angle_rad - model.rest_rad
        weights = _separation_weights(drift_rad[-1], model.inertia)
        # Past half a turn the groups pull each other onward, which would mislead the search.
        within = np.flatnonzero(drift_rad @ weights < math.pi)
        return self._by_adjoint(path, within[-1] + 2 if len(within) else 0, weights)

    def sensitivities_along(self, path: Trajectory) -> list[tuple[Floats, Floats]]:
        """After a slip's own: those of the first swing's peak, and of the swings' energy."""
        model, found = self._dynamics.model, [self.sensitivity_along(path)]
        share = model.inertia / model.inertia.sum()
        drift_rad = path.angle_rad - model.rest_rad
        drift_rad -= (drift_rad @ share)[:, None]
        size = drift_rad**2 @ share
        is_peak = (size[1:-1] > size[:-2]) & (size[1:-1] >= size[2:])
        if not len(peaks := np.flatnonzero(is_peak & (path.time_s[1:-1] > _SHORTEST_S)) + 1):
            return found
        times = path.time_s <= _DAMPING_S
        lead_rad_s = path.speed_rad_s[times] - (path.speed_rad_s[times] @ share)[:, None]
        return [
            *found,
            self._by_adjoint(path, peaks[0] + 1, share * drift_rad[peaks[0]]),
            (path.time_s[times], self._circuit.gains(lead_rad_s, path.angle_rad[times])),
        ]

    def _by_adjoint(self, path: Trajectory, times: int, weights: Floats) -> tuple[Floats, Floats]:
        rough, step_s = self._dynamics.rough, path.time_s[1]
        times = max(times, round(_SHORTEST_S / step_s))
        # A detailed path has far shorter steps than a large grid's adjoint needs.
        stride = max(int(rough.step_s / step_s), 1) if rough.is_fourth_order else 1
        rows, step_s = slice(0, times, stride), stride * step_s
        angles_rad = path.angle_rad[rows] - path.angle_rad[0, 0]
        ports, _ = self._circuit.connected(no_ramps(1), rough.real)
        by_power = adjoint(rough.program, rough.machines, ports, angles_rad, weights, step_s)
        return path.time_s[rows], self._circuit.gains(by_power, angles_rad)


def _in_whole_steps(controls: Controls, step_s: float) -> Controls:
    """Each ramp stretched or shrunk about its middle, so that the steps get its exact impulse."""
    duration_s = np.maximum(np.round(controls.duration_s / step_s), 1) * step_s
    start_s = controls.start_s - (duration_s - controls.duration_s)[:, None] / 2
    return controls._replace(duration_s=duration_s, start_s=start_s)


def count_steps(until_s: float, step_s: float) -> int:
    return max(math.ceil(until_s / step_s - 1e-9), 1)


def _separation_weights(drift_rad: Floats, inertia: Floats) -> Floats:
    """Splits the machines at their widest gap: the leaders' mean angle less the others'."""
    ordered = np.sort(drift_rad)
    ahead = drift_rad > ordered[(ordered[1:] - ordered[:-1]).argmax() if len(ordered) > 1 else 0]
    if not ahead.any():
        return np.zeros(len(inertia))
    return np.asarray(inertia / np.where(ahead, inertia[ahead].sum(), -inertia[~ahead].sum()))
