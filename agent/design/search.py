"""The least-action search.

Each round learns, by an adjoint, what would have helped one lost trajectory. It tries a batch of
pulses made from that, roughly and briefly, and screens a few that hold against the whole margin.
At the end, the cheapest pulse that passed is verified in double precision.
"""

import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from agent.arrays import Floats
from agent.design.deadline import Deadline
from agent.design.emergency import Conditions, Emergency
from agent.design.found import Found
from agent.design.leverage import Leverage
from agent.design.plan import Step
from agent.design.proposals import Proposer
from agent.design.pulses import Pulses, Timetable
from agent.design.relief import with_relief
from agent.design.resorts import Scope, scopes
from agent.design.trials import Looked, look, screen, shortlist
from agent.dynamics.ac import is_large
from agent.dynamics.batch import Outcomes

_ROUNDS = 6
_ROUNDS_BEFORE_WIDENING = 3
_FIRST_LOOK_S = 5.0
_LATER_ROUND_SHARE = 0.85  # of the time that the first takes
# Two rounds running that save less than this share of the cost end the search.
_WORTHWHILE = 0.02
# A survey's sizes are far apart, so the cheapest two that hold are also tried at these shares.
_BETWEEN = np.array([0.9, 0.8, 0.71, 0.63, 0.55, 0.48, 0.42, 0.36])
_BETWEEN_SHARE = 0.6  # of the survey's time, for that and for screening
# The cheapest pulse lies on the very edge of the rough simulation, so it is enlarged a little.
_CUSHION = 1.02
# If it fails verification all the same, these are the costs to fall back to, over its own.
_FALLBACKS = (1.25, 2.5)
_PROMISING = 3


@dataclass(frozen=True, eq=False)
class _Failure:
    pulse: Pulses
    condition: Conditions
    lost_at_s: float


def least_action(
    emergency: Emergency, idle: Outcomes, moves: Sequence[Floats], deadline: Deadline
) -> Found:
    """`idle` is the outcome of sending nothing more; `moves` are offsets worth a try."""
    *gentler, widest = scopes(emergency)
    for scope in gentler:
        if steps := _Search(emergency, idle, scope).run(moves, _ROUNDS_BEFORE_WIDENING, deadline):
            return Found(steps)
    steps = (search := _Search(emergency, idle, widest)).run(moves, _ROUNDS, deadline)
    steps = steps or with_relief(emergency, widest, reduce(Looked.merged, search.tried))
    return Found(steps, () if steps else search.promising())


class _Search:
    def __init__(self, emergency: Emergency, idle: Outcomes, scope: Scope) -> None:
        self._emergency, self._is_large = emergency, is_large(emergency.site.model)
        self._timetable = Timetable(emergency)
        self._proposer = Proposer(emergency, self._timetable, scope)
        self._passed: list[tuple[float, Pulses]] = []  # with their costs, the cheapest last
        self._unchanged = self._proposer.unchanged()
        lane = int(np.argmin(idle.lost_at_s))
        lost_at_s = min(float(idle.lost_at_s[lane]), emergency.end_s(0.0))
        longest = self._unchanged.pick(len(self._unchanged) - 1)
        self._failure = _Failure(longest, emergency.margin[lane : lane + 1], lost_at_s)
        # A first look is under one condition only: weak, until another has failed a pulse.
        self._condition = emergency.margin[2:3]
        self.tried: list[Looked] = []
        self._look_s = max(emergency.send_at_s + _FIRST_LOOK_S, lost_at_s + 1.0)

    @property
    def _to_beat(self) -> float:
        return self._passed[-1][0] if self._passed else math.inf

    def run(
        self, moves: Sequence[Floats], patience: int, deadline: Deadline
    ) -> tuple[Step, ...] | None:
        """Gives up after `patience` rounds in which nothing has passed."""
        blended = leverage = self._learn()
        began_s = time.perf_counter()
        pulses = self._proposer.survey(leverage, moves, is_large=self._is_large)
        if self._emergency.history:
            pulses = Pulses.join([self._unchanged, pulses])
        looked = self._look(pulses)
        held = np.flatnonzero(self._emergency.held(looked.outcomes))
        if len(held) and deadline.allows(_BETWEEN_SHARE * (time.perf_counter() - began_s)):
            smaller = [self._proposer.scaled(looked.pulses.pick(k), _BETWEEN) for k in held[:2]]
            looked = looked.merged(self._look(Pulses.join(smaller)))
        self._weigh(looked)
        round_s = _LATER_ROUND_SHARE * (time.perf_counter() - began_s)
        idle_rounds = 0
        for number in range(1, _ROUNDS):
            hopeless = not self._passed and number >= patience
            if hopeless or idle_rounds == 2:
                break
            if not deadline.allows(round_s, last_hope=not self._passed):
                break
            began_s, cost, lasted_s = time.perf_counter(), self._to_beat, self._failure.lost_at_s
            leverage = self._learn()
            blended = blended.blend(leverage)
            if self._passed:
                self._try(self._proposer.undercut(self._passed[-1][1], leverage, blended))
            else:
                self._try(self._proposer.push(self._failure.pulse, leverage, blended))
            # A large grid's rounds differ by more than the time that is kept spare.
            round_s = max(time.perf_counter() - began_s, round_s * self._is_large)
            cheaper = self._to_beat < cost * (1 - _WORTHWHILE)
            moved = not self._passed and self._failure.lost_at_s != lasted_s
            idle_rounds = 0 if cheaper or moved else idle_rounds + 1
        plans = map(self._timetable.steps, self._finalists())
        return next((steps for steps in plans if steps and self._emergency.holds(steps)), None)

    def promising(self) -> list[tuple[Step, ...]]:
        if not self._emergency.site.settings.design.best_effort:
            return []
        looked = reduce(Looked.merged, self.tried)
        rows = looked.closest()
        latches = self._timetable.latches(looked.pulses)
        rows = np.append(rows[:_PROMISING], rows[_PROMISING:][~latches[rows[_PROMISING:]]][:1])
        return [self._timetable.steps(looked.pulses.pick(row)) for row in rows.tolist()]

    def _finalists(self) -> Iterator[Pulses]:
        if not self._passed:
            return
        least, best = self._passed[-1]
        yield self._proposer.scaled(best, np.array([_CUSHION]))
        tried = []
        for factor in _FALLBACKS:
            dearer = [pulse for cost, pulse in self._passed if cost >= least * factor]
            pulse = dearer[-1] if dearer else self._passed[0][1]
            if pulse not in tried:
                tried.append(pulse)
                yield pulse

    def _learn(self) -> Leverage:
        failure = self._failure
        ramps = self._timetable.ramps(failure.pulse)
        gains = self._emergency.sensitivity(ramps, failure.condition, failure.lost_at_s)
        leverage = Leverage.of(self._emergency.fleet, self._timetable, *gains)
        return self._proposer.within_scope([leverage])[0]

    def _try(self, pulses: Pulses) -> None:
        cheaper = np.flatnonzero(self._proposer.cost(pulses) < self._to_beat)
        if len(cheaper):
            self._weigh(self._look(pulses[cheaper]))

    def _look(self, pulses: Pulses) -> Looked:
        if self._emergency.fleet.is_switched.any():
            pulses = self._timetable.distinct(pulses)
        trial = self._proposer.cost(pulses), self._condition, self._look_s
        self.tried.append(looked := look(self._emergency, self._timetable, pulses, *trial))
        return looked

    def _weigh(self, looked: Looked) -> None:
        """Screens the hopeful ones, and picks the failure to learn from next."""
        emergency, condition = self._emergency, self._condition
        pulses, cost, outcomes = looked.pulses, looked.cost, looked.outcomes
        hopeful = shortlist(np.flatnonzero(emergency.held(outcomes)), cost, outcomes.swing_rad)
        if len(hopeful) and (failure := self._screen(pulses[hopeful], cost[hopeful])):
            self._failure, self._condition = failure, failure.condition
            self._look_s = max(self._look_s, failure.lost_at_s + 0.5)
            return
        lost_at_s = outcomes.lost_at_s
        lasted_s = np.where(np.isfinite(lost_at_s) & (cost < self._to_beat), lost_at_s, 0.0)
        if lasted_s.any():
            closest = int(np.argmax(lasted_s))
            self._failure = _Failure(pulses.pick(closest), condition, float(lasted_s[closest]))

    def _screen(self, pulses: Pulses, cost: Floats) -> _Failure | None:
        """Notes those that hold with margin. Returns the latest loss among the cheaper rest."""
        emergency, conditions = self._emergency, self._emergency.margin[1:]
        outcomes = screen(emergency, self._timetable, pulses)
        passed, lost_at_s = emergency.held(outcomes).all(axis=1), outcomes.lost_at_s
        self._passed += [(cost[row], pulses.pick(row)) for row in np.flatnonzero(passed)[::-1]]
        first_s = lost_at_s.min(axis=1)
        first_s[np.isinf(first_s) | (cost >= self._to_beat)] = 0.0
        if not first_s.any():
            return None
        row = int(np.argmax(first_s))
        lane = int(np.argmin(lost_at_s[row]))
        return _Failure(pulses.pick(row), conditions[lane : lane + 1], float(first_s[row]))
