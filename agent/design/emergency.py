"""One snapshot's question: do these commands hold the grid, with the site's margin?"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, TypeVar, cast

import numpy as np

from agent.arrays import Bools, Floats
from agent.design.fleet import Fleet
from agent.design.plan import Step
from agent.dynamics.batch import Outcomes, Ramps, Simulation
from agent.dynamics.interface import Dynamics, Simulator
from agent.site.site import Site
from agent.site.snapshot import Snapshot

# A plan must hold for this long after its last command has taken effect.
HORIZON_S = 10.0
# Governors have given all that they will by then, and the dispatch takes over.
_PRIMARY_RESPONSE_S = 30.0
_STEERING_S = 5.0  # further off, a sensitivity says nothing
# The margin has this many standard deviations of an estimate's own error.
_MARGIN_SIGMAS = 1.5
# Errors of the state, in standard deviations, over which a chance is taken: one vector of lanes.
_SIGMAS = np.array(
    [0, -2.5, -1.9, -1.5, -0.9, -0.5, -0.25, 0.25, 0.5, 0.8, 1.15, 1.5, 1.8, 2.1, 2.5, 3]
)
_ORDER = np.argsort(_SIGMAS)
_WEIGHTS = np.empty(len(_SIGMAS))
_WEIGHTS[_ORDER] = np.exp(-(_SIGMAS[_ORDER] ** 2) / 2) * np.gradient(_SIGMAS[_ORDER])
_WEIGHTS /= _WEIGHTS.sum()
LANES = len(_SIGMAS)
_BATCH_S = 1.5  # to set a run up takes about as long as to simulate this
_FEW_SIGMAS = np.array([-1.15, -0.32, 0.32, 1.15])  # each stands for a quarter of the chance
FEW_STATES = len(_FEW_SIGMAS)

_Value = TypeVar("_Value")


@dataclass(frozen=True, eq=False)
class Conditions:
    """How reality may differ from the plan, with one value for each lane."""

    late_s: Floats
    strength: Floats  # the share of each offset that is delivered
    error: Floats  # of the snapshot: the margin's error makes it worse at +1, and milder at -1

    def __len__(self) -> int:
        return len(self.late_s)

    def __getitem__(self, lanes: slice) -> "Conditions":
        return Conditions(self.late_s[lanes], self.strength[lanes], self.error[lanes])


def margin_of(site: Site, window_s: float = 0.0) -> Conditions:
    """As planned, then late, weak, worse and milder."""
    margin = site.settings.margin
    return Conditions(
        np.array([0, site.settings.late_s + window_s, 0, 0, 0], float),
        np.array([1, 1, 1 - margin.weak_fraction, 1, 1], float),
        np.array([0, 0, 0, 1, -1], float),
    )


@dataclass(frozen=True)
class Risk:
    chance: float  # of losing the grid, given the doubt in the state
    lost_at_s: float  # the middle one of the losses; infinite if there is none
    swing_rad: float  # as estimated
    soonest_s: float = 0.0  # of the losses within the margin


@dataclass
class Effort:
    """The work so far, in simulated seconds of one vector of lanes."""

    simulated_s: float = 0.0

    def add(self, outcomes: Outcomes, until_s: float) -> None:
        firsts = np.arange(0, len(outcomes.lost_at_s), LANES)
        lasted_s = np.maximum.reduceat(np.minimum(outcomes.lost_at_s, until_s), firsts)
        self.simulated_s += float(lasted_s.sum()) + _BATCH_S

    def allows(self, limit_s: float) -> bool:
        return self.simulated_s <= limit_s


@dataclass(frozen=True, eq=False)
class Emergency:
    site: Site
    fleet: Fleet
    margin: Conditions
    dynamics: Dynamics
    simulator: Simulator  # with the branches opened
    snapshot: Snapshot
    opened: tuple[int, ...]  # indices of branches
    send_at_s: float
    usable: tuple[int, ...]  # indices of actuators
    history: tuple[Step, ...] = ()  # sent already
    drop_limit_hz: float = math.inf
    # Copies of an emergency share these. The second has what is known of each snapshot left alone.
    effort: Effort = field(default_factory=Effort)
    _known: dict[tuple[Snapshot, str], Any] = field(default_factory=dict)

    @cached_property
    def _past(self) -> Ramps:
        return self.fleet.ramps(self.history)

    def _once(self, name: str, make: Callable[[], _Value]) -> _Value:
        if (key := (self.snapshot, name)) not in self._known:
            self._known[key] = make()
        return cast(_Value, self._known[key])

    @property
    def state(self) -> Floats:
        return self._once("state", lambda: self.dynamics.state_of(self.snapshot))

    def _state_error(self) -> Floats:
        margin = self.site.settings.margin
        angle_rad = math.radians(margin.angle_deg)
        error = self.dynamics.worsening(self.state, angle_rad, margin.speed_fraction)
        return error + _MARGIN_SIGMAS * self.dynamics.doubt(self.snapshot, self.state)

    @property
    def is_estimated(self) -> bool:
        return bool(self.snapshot.state and self.snapshot.state.speed_error_rad_s is not None)

    @property
    def has_acted(self) -> bool:
        """In this event. The history also has old trips, and brakes that are cooling."""
        return bool(self.history) and self.history[-1].at_s > -HORIZON_S

    def idle(self) -> Outcomes:
        """Roughly, the outcome of sending nothing more under each condition of the margin."""

        def picked() -> Outcomes:
            lanes = np.abs(_SIGMAS[:, None] - _MARGIN_SIGMAS * self.margin.error).argmin(axis=0)
            return self._ladder(())[lanes]

        return self._once("idle", picked)

    def _ladder(self, steps: Sequence[Step]) -> Outcomes:
        def run() -> Outcomes:
            ladder = self.at_error(_SIGMAS / _MARGIN_SIGMAS)
            return self.run(self._new_ramps(steps), ladder, self._until_s(steps))

        return run() if steps else self._once("ladder", run)

    @staticmethod
    def at_error(error: Floats | float) -> Conditions:
        error = np.atleast_1d(error)
        return Conditions(0 * error, 1 + 0 * error, error)

    @property
    def steering_s(self) -> float:
        """When the grid is lost with no more commands, as far as that can guide a search."""
        return min(float(self.idle().lost_at_s.min()), _STEERING_S)

    def levers(self) -> list[tuple[Floats, Floats]]:
        """The `sensitivities` of that loss."""

        def sensitivities() -> list[tuple[Floats, Floats]]:
            lane, until_s = int(self.idle().lost_at_s.argmin()), self.steering_s
            states, ramps = self._lanes(self._new_ramps(()), self.margin[lane : lane + 1])
            self.effort.simulated_s += until_s + 2 * _BATCH_S
            return self.simulator.sensitivities(states[:, 0], ramps, until_s)

        return self._once("levers", sensitivities)

    def later(self, by_s: float) -> "Emergency":
        return replace(self, send_at_s=self.send_at_s + by_s)

    def with_window(self, window_s: float) -> "Emergency":
        return replace(self, margin=margin_of(self.site, window_s))

    def faster(self, share: float) -> "Emergency":
        """As a fault that is still on will have left it."""
        speed_rad_s = self.snapshot.speed_rad_s * (1 + share)
        return replace(self, snapshot=replace(self.snapshot, speed_rad_s=speed_rad_s))

    def risk(self, steps: Sequence[Step]) -> Risk:
        outcomes = self._ladder(steps)
        risk = self._risk(outcomes, slice(None), _WEIGHTS, self.has_acted or bool(steps))
        soonest_s = outcomes.lost_at_s[np.abs(_SIGMAS) <= _MARGIN_SIGMAS].min()
        return replace(risk, soonest_s=float(soonest_s))

    def risks(self, plans: Sequence[Sequence[Step]]) -> list[Risk]:
        """Of up to four plans at the price of one, and so only to the nearest quarter."""
        ramps = self.side_by_side(plans)
        conditions, count = self.at_error(_FEW_SIGMAS / _MARGIN_SIGMAS), FEW_STATES
        outcomes = self.run(ramps, conditions, max(map(self._until_s, plans)))
        lanes = (slice(k * count, (k + 1) * count) for k in range(len(plans)))
        return [self._risk(outcomes, one, np.full(count, 1 / count), True) for one in lanes]

    def side_by_side(self, plans: Sequence[Sequence[Step]]) -> Ramps:
        """A lane for each."""
        each = [self._new_ramps(steps) for steps in plans]
        lane = np.concatenate([np.full(len(one.actuator), k) for k, one in enumerate(each)])
        return Ramps(
            np.concatenate([one.actuator for one in each]),
            np.vstack([one.start_s for one in each]).repeat(len(plans), axis=1),
            np.vstack([one.change for one in each]) * (lane[:, None] == np.arange(len(plans))),
        )

    def _risk(self, outcomes: Outcomes, lanes: slice, weights: Floats, has_acted: bool) -> Risk:
        # The limit on the frequency is one for our actions.
        is_lost = ~(self.held(outcomes) if has_acted else np.isinf(outcomes.lost_at_s))[lanes]
        times_s = np.sort(outcomes.lost_at_s[lanes][is_lost])
        lost_at_s = float(times_s[len(times_s) // 2]) if len(times_s) else math.inf
        return Risk(float(weights @ is_lost), lost_at_s, float(outcomes.swing_rad[lanes][0]))

    def _until_s(self, steps: Sequence[Step]) -> float:
        commands = [*self.history, *steps]
        return self.end_s(max(commands[-1].at_s, 0.0)) if commands else HORIZON_S

    def _lanes(self, ramps: Ramps, conditions: Conditions) -> tuple[Floats, Ramps]:
        """Puts each lane of the new ramps under each of the conditions in turn."""
        rows, plans = ramps.change.shape
        lanes = plans * len(conditions)
        actuator, change = ramps.actuator, ramps.change
        start_s = (ramps.start_s[:, :, None] + conditions.late_s).reshape(rows, lanes)
        if self.history:
            actuator = np.concatenate([self._past.actuator, actuator])
            change = np.vstack([self._past.change.repeat(plans, axis=1), change])
            start_s = np.vstack([self._past.start_s.repeat(lanes, axis=1), start_s])
        strength = np.where(self.fleet.is_exact[actuator, None, None], 1.0, conditions.strength)
        change = (change[:, :, None] * strength).reshape(len(actuator), lanes)
        error = conditions.error[None].repeat(plans, axis=0).ravel()
        states = self._once("error", self._state_error)[:, None] * error
        states += self.state[:, None]
        return states, Ramps(actuator, start_s, change)

    def _new_ramps(self, steps: Sequence[Step]) -> Ramps:
        ramps, past = self.fleet.ramps([*self.history, *steps]), len(self._past.actuator)
        return Ramps(ramps.actuator[past:], ramps.start_s[past:], ramps.change[past:])

    def run(self, ramps: Ramps, conditions: Conditions, until_s: float) -> Outcomes:
        """A rough trial of each lane of ramps under each of the conditions."""
        outcomes = self.simulator.run(*self._lanes(ramps, conditions), until_s, precise=False)
        self.effort.add(outcomes, until_s)
        return outcomes

    def sensitivity(
        self, ramps: Ramps, condition: Conditions, lost_at_s: float
    ) -> tuple[Floats, Floats]:
        states, ramps = self._lanes(ramps, condition)
        return self.simulator.sensitivity(states[:, 0], ramps, lost_at_s)

    def end_s(self, last_command_s: float) -> float:
        return last_command_s + float(self.margin.late_s[1]) + self.fleet.reaction_s + HORIZON_S

    def verify(self, steps: Sequence[Step], *, to_first_loss: bool = False) -> Outcomes:
        """The precise outcome under each condition of the margin.

        What latches can lower the frequency for longer, though no faster than it last has.
        """
        lanes, until_s = self.lanes(steps), self._until_s(steps)
        run = partial(self.simulator.run, *lanes, precise=True, to_first_loss=to_first_loss)
        ahead_s = (_PRIMARY_RESPONSE_S - HORIZON_S) * self.latches(steps)
        outcomes = run(until_s, ahead_s=ahead_s)
        self.effort.add(outcomes, until_s)
        if ahead_s and np.isinf(outcomes.lost_at_s).all() and not self.held(outcomes).all():
            return run(until_s + ahead_s)
        return outcomes

    def latches(self, steps: Sequence[Step]) -> bool:
        return any(self.fleet.by_id[name].latches for step in steps for name in step.offsets)

    def lanes(self, steps: Sequence[Step]) -> tuple[Floats, Ramps]:
        """The states and ramps under each condition of the margin."""
        return self._lanes(self._new_ramps(steps), self.margin)

    def held(self, outcomes: Outcomes) -> Bools:
        return np.isinf(outcomes.lost_at_s) & (outcomes.lowest_hz > -self.drop_limit_hz)

    def holds(self, steps: Sequence[Step]) -> bool:
        return self.fleet.obeyed_by(self.history, steps) and bool(
            self.held(self.verify(steps, to_first_loss=True)).all()
        )

    def trace(self, steps: Sequence[Step], until_s: float) -> Simulation:
        ramps = self.fleet.ramps([*self.history, *steps])
        return self.simulator.trace(self.state, ramps, until_s, precise=not self.is_estimated)
