"""Simulation of the structure-preserving model.

A lane is lost when a line's angle has drifted most of a turn from its pre-event value (a bus that
has slipped may creep up to the full turn and never pass it), or ends half a turn or more from it.
A lane ends early once its ramps are over and its energy is too low for it to slip.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from agent.arrays import Floats, Ints
from agent.dynamics.batch import Outcomes, Ramps, RampTimes, Simulation, no_ramps
from agent.dynamics.cores import spread
from agent.dynamics.rotor_state import RotorStates, joined, parted, simulation
from agent.dynamics.simd import vectors
from agent.dynamics.swing_adjoint import adjoint
from agent.dynamics.swing_kernel import integrate
from agent.dynamics.swing_lanes import FIGURES, LANE, Control, Schedule
from agent.dynamics.swing_method import STAGES
from agent.dynamics.swing_sparse import analyse, indices
from agent.dynamics.swing_step import Network, Work
from agent.models.actuators import Actuator, Effect, Quantity
from agent.models.swing import SwingModel

_SLIP_RAD = 1.75 * math.pi
_NO_RETURN_RAD = 1.5 * math.pi
# Errors of one step. A verification's peak swing is then within 0.1°, as on the AC model.
_TRACE_RAD, _PRECISE_RAD = 1e-6, 1e-5
_ROUGH_RAD = 3e-3
_ADJOINT_RAD = 1e-5
_STEERING_RAD, _STEERING_STEP_S = 1e-3, 0.04
_TRACE_STEP_S = 0.02


class SwingDynamics(RotorStates):
    """Built while arming: it orders the network and compiles or loads the kernels.

    `frequency_drop_hz` is the limit that `lowest_hz` will be held to, or None. A lane that cannot
    slip is followed only while it could still break that limit; with 0, `lowest_hz` is exact.
    A certificate's `v_min` for the intact grid shows that sooner than the kernel's own bound.
    """

    model: SwingModel

    def __init__(
        self,
        model: SwingModel,
        actuators: Sequence[Actuator],
        frequency_drop_hz: float | None = 0.0,
        cores: int = 1,
        v_min: float = 0.0,
    ) -> None:
        self.model, self._ramp_times, self._cores = model, RampTimes(actuators), cores
        moves, gain = offset_effects(model, actuators)
        nodes, lines = len(model.names), len(model.from_node)
        self._floor_rad_s = -math.tau * (
            math.inf if frequency_drop_hz is None else frequency_drop_hz
        )
        self._network = Network(
            from_node=indices(model.from_node),
            to_node=indices(model.to_node),
            inertia=_floats(model.inertia),
            damping=_floats(model.damping),
            parameters=np.concatenate([model.injection_pu, model.coupling_pu, model.shift_rad]),
            rest_rad=_floats(model.rest_rad),
            pattern=analyse(nodes, model.from_node, model.to_node),
            moves=indices(moves),
            gain=gain,
            is_steered=np.isin(np.arange(lines), (moves[moves >= nodes] - nodes) % lines),
            rest_barrier=float(v_min),
        )
        self.simulator(()).sensitivity(
            joined(model.rest_rad, 0 * model.rest_rad), no_ramps(1), 1e-3
        )

    def simulator(self, opened: tuple[int, ...] = ()) -> "SwingSimulator":
        network = self._network
        if opened:
            slots = len(network.inertia) + np.array(opened)
            parameters = network.parameters.copy()
            parameters[slots] = 0.0
            gain = np.where(np.isin(network.moves, slots), 0.0, network.gain)
            network = network._replace(parameters=parameters, gain=gain, rest_barrier=0.0)
        return SwingSimulator(network, self._floor_rad_s, self._ramp_times, self._cores)

    def cleared(self, bus: int, clearing_times_s: Sequence[float]) -> Floats:
        """A faulted bus has no voltage, so its lines carry nothing."""
        from scipy.interpolate import PchipInterpolator  # slow to import, and only for studies

        model, node = self.model, self.model.bus_index[bus]
        lines = np.flatnonzero((model.from_node == node) | (model.to_node == node))
        has_rotor = model.inertia > 0
        rest = joined(model.rest_rad, np.where(has_rotor, model.drift_rad_s, 0.0))
        faulted = self.simulator(tuple(lines.tolist()))
        path = faulted.trace(rest, no_ramps(1), max(clearing_times_s))
        angle_rad, speed_rad_s = (
            PchipInterpolator(path.time_s, values)(clearing_times_s).T
            for values in (path.angle_rad, path.speed_rad_s)
        )
        if not has_rotor[node]:
            # It has no angle of its own to remember, and comes back in step with its neighbours.
            neighbours = model.from_node[lines] + model.to_node[lines] - node
            moved_rad = angle_rad[neighbours] - model.rest_rad[neighbours, None]
            mean_rad = np.average(moved_rad, axis=0, weights=model.coupling_pu[lines])
            angle_rad[node] = model.rest_rad[node] + mean_rad
        return joined(angle_rad, speed_rad_s * has_rotor[:, None])


@dataclass(frozen=True, eq=False)
class SwingSimulator:
    network: Network
    floor_rad_s: float
    ramp_times: RampTimes
    cores: int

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
        tolerance_rad = _PRECISE_RAD if precise else _ROUGH_RAD
        control = Control(float(until_s), tolerance_rad, 1.0, _SLIP_RAD, self.floor_rad_s)

        def some(lanes: slice) -> Floats:
            own = Ramps(ramps.actuator, ramps.start_s[:, lanes], ramps.change[:, lanes])
            found = self._integrate(states[:, lanes], own, control, np.empty((0, 0)))
            return np.array([found["lost_at_s"], found["swing_rad"], found["lowest_rad_s"]])

        lost_at_s, swing_rad, lowest_rad_s = spread(some, states.shape[1], float, self.cores)
        return Outcomes(lost_at_s, swing_rad, lowest_rad_s / math.tau).ungoverned(until_s, ahead_s)

    def trace(
        self, state: Floats, ramps: Ramps, until_s: float, *, precise: bool = True
    ) -> Simulation:
        limits = (_TRACE_RAD, _TRACE_STEP_S) if precise else (_STEERING_RAD, _STEERING_STEP_S)
        control = Control(float(until_s), *limits, math.inf, math.nan)
        path = self._path(state, ramps, control)
        return simulation(path[:, 0], *(part.T for part in parted(path.T[1:])))

    def sensitivity(self, state: Floats, ramps: Ramps, until_s: float) -> tuple[Floats, Floats]:
        """Unevenly spaced times, and by times and actuators how much a unit of offset for one
        second adds to the drift of the line that slips, at the moment when it is past return.

        Where no line slips, it is the line that has drifted most at `until_s`.
        """
        net = self.network
        control = Control(float(until_s), _ADJOINT_RAD, _TRACE_STEP_S, _NO_RETURN_RAD, math.nan)
        path = self._path(state, ramps, control)
        moved_rad = path[-1, 1 : 1 + len(net.inertia)] - net.rest_rad
        drift_rad = moved_rad[net.from_node] - moved_rad[net.to_node]
        line = np.abs(drift_rad).argmax()
        sign = math.copysign(1.0, drift_rad[line])
        work = _work(net)
        for node, impulse in ((net.from_node[line], sign), (net.to_node[line], -sign)):
            if net.inertia[node]:
                work.speed[node] = impulse / net.inertia[node]
            else:
                work.angle[node] = impulse / net.damping[node]
        gains = np.empty((len(path), len(net.moves)))
        adjoint(net, _schedule(*self.ramp_times.of(ramps), 1), path, work, gains)
        return path[:, 0], gains

    def sensitivities(
        self, state: Floats, ramps: Ramps, until_s: float
    ) -> list[tuple[Floats, Floats]]:
        return [self.sensitivity(state, ramps, until_s)]

    def _path(self, state: Floats, ramps: Ramps, control: Control) -> Floats:
        rows = 2000 + int(400 * control.until_s)
        while True:
            path = np.empty((rows, 1 + len(state)))
            (rows,) = self._integrate(state[:, None], ramps, control, path)["points"]
            if rows <= len(path):
                return path[:rows].copy()  # so that the next call can use the same memory

    def _integrate(
        self,
        states: Floats,
        ramps: Ramps,
        control: Control,
        path: Floats,
    ) -> Any:
        net = self.network
        angle_rad, speed_rad_s = parted(states)
        shape = len(net.inertia), states.shape[1]
        state = _floats(angle_rad, shape), _floats(speed_rad_s, shape)
        lanes, figures = np.zeros(shape[1], LANE), vectors(FIGURES, net.inertia)
        schedule = _schedule(*self.ramp_times.of(ramps), shape[1])
        integrate(net, schedule, control, *state, _work(net), figures, lanes, path)
        return lanes


def offset_effects(model: SwingModel, actuators: Sequence[Actuator]) -> tuple[Ints, Floats]:
    """For each actuator, the parameters that its offset moves, and their gains, padded with 0.

    The parameters are numbered: P by node, then a by line, then φ by line.
    """
    gain = np.zeros((len(actuators), max((len(a.effects) for a in actuators), default=0)))
    moves = np.zeros(gain.shape, np.int64)
    for row, actuator in enumerate(actuators):
        for k, effect in enumerate(actuator.effects):
            moves[row, k], gain[row, k] = _parameter(model, effect)
    return moves, gain


def _parameter(model: SwingModel, effect: Effect) -> tuple[int, float]:
    nodes, lines, k = len(model.names), len(model.from_node), effect.index
    match effect.quantity:
        case Quantity.SHAFT_POWER:
            return k, effect.scale
        case Quantity.CONSUMPTION:
            return k, -effect.scale
        case Quantity.CONDUCTANCE:
            return k, -effect.scale * float(model.voltage_pu[k]) ** 2
        case Quantity.SUSCEPTANCE:
            ends = model.voltage_pu[[model.from_node[k], model.to_node[k]]]
            return nodes + k, effect.scale * float(ends.prod() * model.closed[k])
        case Quantity.SHIFT:
            return nodes + lines + k, effect.scale
    raise ValueError(f"the structure-preserving model has no {effect.quantity.name}")


def _floats(values: Floats, shape: tuple[int, ...] | None = None) -> Floats:
    """A plain array of a known shape: the kernels check no bounds, and have one signature."""
    plain = np.empty(shape or values.shape)
    plain[...] = values
    return plain


def _schedule(ramps: Ramps, ramp_s: Floats, lanes: int) -> Schedule:
    shape = len(ramps.actuator), lanes
    return Schedule(
        ramps.actuator.astype(np.int64),
        _floats(ramps.start_s, shape),
        _floats(ramps.change, shape),
        ramp_s,
    )


def _work(net: Network) -> Work:
    nodes, lines, entries = len(net.inertia), len(net.from_node), len(net.pattern.row)
    sizes = *[nodes] * 8, (STAGES - 1) * nodes, *[lines] * 4, *[len(net.parameters)] * 2
    ends = list(accumulate([0, *sizes, nodes + entries]))
    memory = vectors(ends[-1], net.inertia)
    return Work._make(memory[first:end] for first, end in pairwise(ends))
