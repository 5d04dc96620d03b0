"""The least-action search.

Each round learns, by an adjoint, what would have helped one lost trajectory. It tries a batch of
pulses made from that, roughly and briefly, and screens the cheapest that hold against the whole
margin. At the end, the cheapest pulse that passed is verified in double precision.
"""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from agent.arrays import Floats
from agent.design.emergency import Conditions, Emergency
from agent.design.plan import Step
from agent.design.proposals import Leverage, Proposer
from agent.design.pulses import Pulses, Timetable
from agent.dynamics.batch import Outcomes

_ROUNDS = 6
_ROUNDS_BEFORE_SHEDDING = 3
_SCREENED = 4  # with four conditions each, they fill one vector of lanes
_VERIFIED = 3
_FIRST_LOOK_S = 5.0


@dataclass(frozen=True)
class Deadline:
    """On the `time.perf_counter` clock."""

    at_s: float = math.inf
    verifying_s: float = 0.0  # how long one precise verification takes

    def allows(self, duration_s: float) -> bool:
        return time.perf_counter() + duration_s + self.verifying_s < self.at_s


@dataclass(frozen=True, eq=False)
class _Failure:
    pulse: Pulses
    condition: Conditions
    lost_at_s: float


def least_action(
    emergency: Emergency, idle: Outcomes, moves: Sequence[Floats], deadline: Deadline
) -> tuple[Step, ...] | None:
    """`idle` is the verification of sending nothing more; `moves` are offsets worth a try."""
    fleet, usable = emergency.fleet, list(emergency.usable)
    can_shed = bool((fleet.is_load & (fleet.low < 0))[usable].any())
    if not (can_shed and emergency.site.settings.design.allow_shedding):
        return _Search(emergency, idle, shedding=False).run(moves, _ROUNDS, deadline)
    without = _Search(emergency, idle, shedding=False)
    return without.run(moves, _ROUNDS_BEFORE_SHEDDING, deadline) or _Search(
        emergency, idle, shedding=True
    ).run(moves, _ROUNDS, deadline)


class _Search:
    def __init__(self, emergency: Emergency, idle: Outcomes, *, shedding: bool) -> None:
        self._emergency = emergency
        self._timetable = Timetable(emergency)
        self._proposer = Proposer(emergency, self._timetable, shedding=shedding)
        margin = emergency.margin
        # Weak and worse at once stands in for the whole margin, at a quarter of the work.
        self._harsh = Conditions(margin.late_s[:1], margin.strength[2:3], margin.error[3:4])
        self._passed: list[Pulses] = []  # the cheapest last
        self._to_beat = math.inf
        self._unchanged = self._proposer.unchanged()
        lane = int(np.argmin(idle.lost_at_s))
        lost_at_s = min(float(idle.lost_at_s[lane]), emergency.end_s(0.0))
        longest = self._unchanged.pick(len(self._unchanged) - 1)
        self._failure = _Failure(longest, margin[lane : lane + 1], lost_at_s)
        self._look_s = emergency.send_at_s + _FIRST_LOOK_S

    def run(
        self, moves: Sequence[Floats], patience: int, deadline: Deadline
    ) -> tuple[Step, ...] | None:
        """Gives up after `patience` rounds in which nothing has passed."""
        blended: Leverage | None = None
        for number in range(_ROUNDS):
            began_s = time.perf_counter()
            leverage = self._learn()
            if blended is None:
                blended, pulses = leverage, self._proposer.survey(leverage, moves)
                if self._emergency.history:
                    pulses = Pulses.join([self._unchanged, pulses])
            elif self._passed:
                pulses = self._proposer.undercut(self._passed[-1], leverage)
            else:
                blended = blended.blend(leverage)
                pulses = self._proposer.push(self._failure.pulse, leverage, blended)
            self._try(pulses)
            hopeless = not self._passed and number + 1 >= patience
            if hopeless or not deadline.allows(time.perf_counter() - began_s):
                break
        for pulse in self._passed[::-1][:_VERIFIED]:
            steps = self._timetable.steps(pulse)
            if steps and self._emergency.holds(steps):
                return steps
        return None

    def _learn(self) -> Leverage:
        failure = self._failure
        ramps = self._timetable.ramps(failure.pulse)
        gains = self._emergency.sensitivity(ramps, failure.condition, failure.lost_at_s)
        return self._proposer.leverage(*gains)

    def _try(self, pulses: Pulses) -> None:
        emergency = self._emergency
        cost = self._proposer.cost(pulses)
        # Neighbours in cost tend to be lost together, which lets a vector of lanes stop early.
        order = np.argsort(cost, kind="stable")
        pulses, cost = pulses[order], cost[order]
        outcomes = emergency.run(self._timetable.ramps(pulses), self._harsh, self._look_s)
        held, lost = emergency.held(outcomes), np.isfinite(outcomes.lost_at_s)
        hopeful = np.flatnonzero(held & (cost < self._to_beat))
        if len(hopeful) > _SCREENED:
            hopeful = hopeful[[0, 1, 2 + (len(hopeful) - 3) // 3, -1]]
        lasted_s = np.where(lost, outcomes.lost_at_s, 0.0)
        if not self._passed and len(hopeful) < _SCREENED:
            # The stand-in is harsher than the margin, so a narrow loss may yet pass.
            nearly = np.argsort(-lasted_s, kind="stable")[: _SCREENED - len(hopeful)]
            hopeful = np.sort(np.concatenate([hopeful, nearly]))
        late_failure = self._screen(pulses[hopeful], cost[hopeful]) if len(hopeful) else None

        lasted_s[cost >= self._to_beat] = 0.0
        if late_failure and late_failure.lost_at_s > lasted_s.max():
            self._failure = late_failure
            self._look_s = max(self._look_s, late_failure.lost_at_s + 0.5)
        elif lasted_s.any():
            closest = int(np.argmax(lasted_s))
            self._failure = _Failure(pulses.pick(closest), self._harsh, float(lasted_s[closest]))

    def _screen(self, pulses: Pulses, cost: Floats) -> _Failure | None:
        """Notes those that hold with margin. Returns the latest loss among the cheaper rest."""
        emergency, conditions = self._emergency, self._emergency.margin[1:]
        ramps = self._timetable.ramps(pulses)
        until_s = emergency.end_s(float(ramps.start_s.max(initial=0.0)))
        outcomes = emergency.run(ramps, conditions, until_s)
        passed = emergency.held(outcomes).reshape(len(pulses), -1).all(axis=1)
        for row in np.flatnonzero(passed)[::-1].tolist():
            self._passed.append(pulses.pick(row))
            self._to_beat = cost[row]
        lost_at_s = outcomes.lost_at_s.reshape(len(pulses), -1)
        first_s = lost_at_s.min(axis=1)
        first_s[np.isinf(first_s) | (cost >= self._to_beat)] = 0.0
        if not first_s.any():
            return None
        row = int(np.argmax(first_s))
        lane = int(np.argmin(lost_at_s[row]))
        return _Failure(pulses.pick(row), conditions[lane : lane + 1], float(first_s[row]))
