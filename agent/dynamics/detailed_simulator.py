"""Batched simulation of the detailed model on one network."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from agent.arrays import Complexes, Floats, Ints
from agent.dynamics.ac import AcSimulator, count_steps
from agent.dynamics.ac_controls import Circuit
from agent.dynamics.ac_network import Ports
from agent.dynamics.batch import Outcomes, Ramps, Simulation, no_ramps
from agent.dynamics.cores import columns, controls_of, spread
from agent.dynamics.detailed_kernel import ITERATED_ROWS, Iterated, Rotors, Run, Work, integrate
from agent.dynamics.lanes import Controls, new_outcomes, new_progress
from agent.dynamics.network_program import Program
from agent.dynamics.simd import vectors
from agent.dynamics.sources import OUTAGE
from agent.dynamics.unit_calls import OUTPUT_ROWS, Memory, Units

if TYPE_CHECKING:
    from agent.dynamics.detailed import DetailedDynamics

_SAFE_SHARE = 0.28  # of the limit on a swing: what is clearly safe, for a rough run
_NONE_2, _NONE_3 = np.empty((0, 0)), np.empty((0, 0, 0))


class Precision(NamedTuple):
    real: type
    step_s: float
    tolerance_pu: float
    units: Units
    rotors: Rotors
    program: Program
    iterated: Iterated


@dataclass(frozen=True, eq=False)
class Observed:
    """One trajectory at even times, from its start to its end. Tables are times by units."""

    source_pu: Complexes  # the Norton currents, from which the network gives every voltage
    current_pu: Complexes
    field_pu: Floats
    angle_rad: Floats  # times by machines: of each rotor's q axis
    speed_pu: Floats
    end_state: Floats


class DetailedSimulator:
    def __init__(
        self,
        dynamics: "DetailedDynamics",
        opened: tuple[int, ...],
        circuit: Circuit,
        tripped: Sequence[int],
        is_estimated: bool,
    ) -> None:
        self._dynamics, self._opened, self._is_estimated = dynamics, opened, is_estimated
        self._tripped = np.array(tripped, np.int64)
        self._circuit = circuit
        classical = dynamics.model.classical
        self._islands = _in_islands(classical.graph.islands(opened)[classical.terminal], tripped)

    def _with_trips(self, controls: Controls) -> Controls:
        if not len(self._tripped):
            return controls
        ones = np.ones((len(self._tripped), controls.change.shape[1]))
        rows = OUTAGE * len(self._dynamics.model.units) + self._tripped
        trips = rows, ones[:, 0], -10 * ones, ones
        return Controls(*(np.concatenate(pair) for pair in zip(controls, trips, strict=True)))

    def _integrate(self, precision: Precision, ramps: Ramps, run: Run) -> Floats:
        ports, controls = self._circuit.connected(ramps, precision.real)
        controls = self._with_trips(controls)
        rotors = precision.rotors._replace(order=self._islands[0], island_ends=self._islands[1])

        def some(lanes: slice) -> Floats:
            part = run._replace(states=columns(run.states, lanes))
            work = _work(precision, ports, len(controls.channel), part)
            outcomes, own = new_outcomes(part.states.shape[1], 5), controls_of(controls, lanes)
            network = precision.program, ports, precision.iterated
            integrate(precision.units, rotors, *network, own, part, work, outcomes)
            return outcomes

        cores = 1 if run.ends.size else self._dynamics.cores
        return spread(some, run.states.shape[1], precision.real, cores)

    def _run(self, precision: Precision, states: Floats, until_s: float) -> Run:
        step_s, limit_rad = precision.step_s, self._dynamics.limit_rad
        states = np.ascontiguousarray(states, float)
        steps, tolerance_pu = count_steps(until_s, step_s), precision.tolerance_pu
        return Run(
            states, step_s, steps, limit_rad, False, tolerance_pu, -1.0, _NONE_2, _NONE_3, _NONE_3
        )

    def run(
        self,
        states: Floats,
        ramps: Ramps,
        until_s: float,
        *,
        precise: bool,
        to_first_loss: bool = False,
        ahead_s: float = 0.0,
        to_end: bool = False,
    ) -> Outcomes:
        """A rough run stops once its swings have died down, unless it is `to_end`."""
        dynamics = self._dynamics
        precision, rows = dynamics.precise if precise else dynamics.rough, dynamics.model.angle_rows
        if self._is_estimated:  # its own error dwarfs that of the longest stable step
            precision = precision._replace(step_s=dynamics.rough.step_s)
        # Single precision has no digits to spare for many turns that all rotors have made.
        if turns := round(float(states[rows[0], 0]) / math.tau):
            states = states.copy()
            states[rows] -= turns * math.tau
        run = self._run(precision, states, until_s)._replace(to_first_loss=to_first_loss)
        run = run if precise or to_end else run._replace(safe_rad=_SAFE_SHARE * dynamics.limit_rad)
        lost_at_s, swing_rad, slowest_pu, third_pu, last_pu = self._integrate(precision, ramps, run)
        if ahead_s and np.isinf(lost_at_s).all():
            fall_pu = np.maximum(third_pu - last_pu, 0) * (ahead_s / (until_s / 4))
            slowest_pu = np.minimum(slowest_pu, last_pu - fall_pu)
        return Outcomes(lost_at_s, swing_rad, slowest_pu * dynamics.model.classical.frequency_hz)

    def _follow(self, precision: Precision, ramps: Ramps, run: Run) -> Simulation:
        dynamics, machines = self._dynamics, len(precision.rotors.inertia)
        rotors, ends = np.zeros((run.steps + 1, 2, machines)), np.empty_like(run.states)
        self._integrate(
            precision, ramps, run._replace(limit_rad=math.inf, ends=ends, rotors=rotors)
        )
        return Simulation(
            np.arange(run.steps + 1, dtype=float) * run.step_s,
            rotors[:, 0] + dynamics.shift_rad,
            rotors[:, 1] * dynamics.nominal_rad_s,
            ends[:, 0],
        )

    def trace(
        self,
        state: Floats,
        ramps: Ramps,
        until_s: float,
        *,
        precise: bool = True,
        exactly: bool = False,
    ) -> Simulation:
        """It ends with the first step that reaches `until_s`, or else `exactly` then."""
        finer = self._dynamics.fine if precise else self._dynamics.precise
        run = self._run(finer, state[:, None], until_s)
        return self._follow(
            finer, ramps, run._replace(step_s=until_s / run.steps) if exactly else run
        )

    def after(self, states: Floats, span_s: float, tolerance_share: float = 1.0) -> Floats:
        """With no actuator moving. Differences of nearby states need a smaller tolerance."""
        run = self._run(fine := self._dynamics.fine, states, span_s)
        run = run._replace(
            step_s=span_s / run.steps, tolerance_pu=run.tolerance_pu * tolerance_share
        )
        ends = np.empty_like(run.states)
        self._integrate(
            fine, no_ramps(states.shape[1]), run._replace(limit_rad=math.inf, ends=ends)
        )
        return ends

    def observe(
        self, state: Floats, every_s: float, intervals: int, ramps: Ramps | None = None
    ) -> Observed:
        """With no `intervals`, it is the state as it stands."""
        fine, count = self._dynamics.fine, len(self._dynamics.model.units)
        between = count_steps(every_s, fine.step_s)
        observed = np.zeros((intervals + 1, count, 2 + OUTPUT_ROWS))
        run = self._run(fine, state[:, None], every_s)
        run = run._replace(step_s=every_s / between, steps=between * intervals, observed=observed)
        path = self._follow(fine, ramps or no_ramps(1), run)
        return Observed(
            observed[..., 0] + 1j * observed[..., 1],
            observed[..., 2] + 1j * observed[..., 3],
            observed[..., 4],
            path.angle_rad[::between] - self._dynamics.shift_rad,
            path.speed_rad_s[::between] / self._dynamics.nominal_rad_s,
            path.end_state,
        )

    def sensitivity(self, state: Floats, ramps: Ramps, until_s: float) -> tuple[Floats, Floats]:
        """By the classical model's adjoint, along the detailed trajectory. It only steers."""
        return self._classical.sensitivity_along(self.follow(state, ramps, until_s))

    def sensitivities(
        self, state: Floats, ramps: Ramps, until_s: float
    ) -> list[tuple[Floats, Floats]]:
        return self._classical.sensitivities_along(self.follow(state, ramps, until_s))

    def follow(
        self, state: Floats, ramps: Ramps, until_s: float, *, precise: bool = False
    ) -> Simulation:
        """One lane as `run` computes it."""
        precision = self._dynamics.precise if precise else self._dynamics.rough
        return self._follow(precision, ramps, self._run(precision, state[:, None], until_s))

    @cached_property
    def _classical(self) -> AcSimulator:
        return self._dynamics.classical.simulator(self._opened)


def _work(precision: Precision, ports: Ports, ramps: int, run: Run) -> Work:
    units, count, like = precision.units, len(precision.units.numbers), precision.units.scalars
    memory = Memory(
        like.copy(),  # a run writes to it
        vectors(len(run.states), like),
        vectors(units.scratch_rows, like),
        vectors(2 * (count + len(precision.program.target)), like),
        vectors(ports.control_rows, like),
        vectors(OUTPUT_ROWS * count, like),
        np.full(1, run.step_s, like.dtype),
    )
    squared, kept = len(ports.impedance) ** 2, ITERATED_ROWS * len(precision.iterated.rows)
    sizes = 2 * squared, 2 * squared, 4 * len(ports.gather), kept, 2
    return Work(memory, new_progress(ramps, like), *(vectors(n, like) for n in sizes))


def _in_islands(island: Ints, tripped: Sequence[int]) -> tuple[Ints, Ints]:
    """The machines in service, island by island, and where each island's end."""
    machines = np.setdiff1d(np.arange(len(island)), tripped)
    order = machines[np.argsort(island[machines], kind="stable")]
    return order, np.cumsum(np.unique(island[order], return_counts=True)[1])
