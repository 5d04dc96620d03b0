"""The search that fits into one frame, for an event that is looked at again and again.

Its work is counted in simulated seconds and not by the clock, so the same frames give the same
plans. For each scope it tries one vector of pulses from strong to weak, closes in on the cheapest
that holds, screens a few against the whole margin, and verifies one.

A near slip makes short runs, and all of that fits. A distant one makes long runs, and leaves time:
that search pauses between its tasks, and goes on from the next frame's state.
"""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from agent.arrays import Floats, Ints
from agent.design.deadline import Deadline
from agent.design.emergency import LANES, Emergency
from agent.design.found import Found
from agent.design.leverage import Leverage
from agent.design.paused import Paused
from agent.design.plan import Step
from agent.design.proposals import Proposer
from agent.design.pulses import Pulses, Timetable
from agent.design.relief import with_relief
from agent.design.resorts import Scope, scopes
from agent.design.sparing import put_off
from agent.design.trials import Looked, look, screen, shortlist

# Effort: what a look aims at, what one that cannot pause does, and where that one gives up.
_FRAME_S, _URGENT_S, _MOST_S = 42.0, 52.0, 64.0
_TRYING_S, _CONFIRMING_S = 14.0, 25.0  # about what each task takes
_LOOK_S = 3.0
_ROUNDS = 4
_WORSE = slice(3, 4)  # of the margin: an estimate's own error is what matters most
_LIKELY_ENOUGH = 0.3  # of the margin's error
AS_LONG = 0.93  # to push every device for a few more milliseconds would be no better a hope
DISTANT_S = 2.0  # a slip this far off leaves time to see whether it is real
# For a best effort against a nearer one, pulses are also tried at these errors of the margin.
_MILDER = 0.0, -1.5
_FEW = 4


@dataclass(frozen=True)
class Latitude:
    """What a look leaves its search free to do."""

    may_put_off: bool = False  # trips
    may_pause: bool = False
    paused: Paused | None = None  # at the last look


def quick_action(
    emergency: Emergency, moves: Sequence[Floats], deadline: Deadline, latitude: Latitude
) -> Found:
    """`moves` are offsets worth a try."""
    return _Search(emergency, moves, deadline, latitude).run()


def is_within_reach(emergency: Emergency, effort: float) -> bool:
    """Whether that share of the gentlest actions holds the margin's worse state, at a glance."""
    if not np.isfinite(emergency.idle().lost_at_s).any():
        return True
    if not emergency.usable:
        return False
    return _Search(emergency, (), Deadline(), Latitude()).holds_at_a_glance(effort)


class _Search:
    def __init__(
        self, emergency: Emergency, moves: Sequence[Floats], deadline: Deadline, latitude: Latitude
    ) -> None:
        self._emergency, self._moves, self._deadline = emergency, moves, deadline
        self._timetable, self._scopes = Timetable(emergency), scopes(emergency)
        self._may_put_off, self._may_pause = latitude.may_put_off, latitude.may_pause
        self._look_s = max(emergency.send_at_s + _LOOK_S, emergency.steering_s + 1.0)
        self._is_unscreened = False  # whether no pulse of the last scope has been screened
        self._done, self._looked = 0, Looked.nothing(len(emergency.fleet.ids))
        if (paused := latitude.paused) and self._may_pause and self._fits(paused):
            self._done, self._looked = paused.done, paused.looked
        self._tried = set(self._timetable.keys(self._looked.pulses))

    def _fits(self, paused: Paused) -> bool:
        is_alike = np.array_equal(paused.standing, self._timetable.standing)
        return is_alike and paused.usable == self._emergency.usable

    def run(self) -> Found:
        task, _ = self._next()
        while not (found := task()):
            task, effort_s = self._next()
            fits = self._emergency.effort.allows(_FRAME_S - effort_s)
            if self._may_pause and not self._deadline.allows_more(unhurried=fits):
                return Found(None, paused=self._paused())
        return found

    def _next(self) -> tuple[Callable[[], Found | None], float]:
        """A task, and about the effort that it takes."""
        effort = self._emergency.effort
        has_time = self._may_pause or effort.allows(_MOST_S)
        # The first that hold in a scope are screened however long they took to find.
        if len(self._hopeful(self._looked)) and (has_time or self._is_unscreened):
            return self._confirm, _CONFIRMING_S
        if self._done < len(self._scopes) and (has_time or not self._done):
            return self._explore, _TRYING_S
        if self._done <= len(self._scopes) and self._looked.is_too_low.any():
            return self._relieve, _CONFIRMING_S
        return self._give_up, _TRYING_S

    def _paused(self) -> Paused:
        looked = self._looked
        few = (self._shortlist(rows) for rows in (self._hopeful(looked), looked.in_step_too_low()))
        rows = np.unique(np.concatenate([looked.closest()[:LANES], *few]))
        return Paused(self._done, looked[rows], self._timetable.standing, self._emergency.usable)

    def _hopeful(self, looked: Looked) -> Ints:
        return np.flatnonzero(self._emergency.held(looked.outcomes) & ~looked.is_screened)

    def _shortlist(self, rows: Ints) -> Ints:
        return shortlist(rows, self._looked.cost, self._looked.outcomes.swing_rad)

    # Exploring a scope.

    @cached_property
    def _leverages(self) -> list[Leverage]:
        fleet, gains = self._emergency.fleet, self._emergency.levers()
        return [Leverage.of(fleet, self._timetable, *one) for one in gains]

    def _proposer(self, scope: Scope) -> tuple[Proposer, list[Leverage]]:
        proposer = Proposer(self._emergency, self._timetable, scope)
        return proposer, proposer.within_scope(self._leverages)

    def holds_at_a_glance(self, effort: float) -> bool:
        proposer, leverages = self._proposer(self._scopes[0])
        pulses = self._timetable.distinct(proposer.glance(leverages, effort))
        return bool(len(self._hopeful(self._look(proposer, pulses))))

    def _look(self, proposer: Proposer, pulses: Pulses) -> Looked:
        emergency, cost = self._emergency, proposer.cost(pulses)
        if len(pulses) == 1 and not self._timetable.steps(pulses):
            return Looked.of(emergency, pulses, cost, emergency.idle()[_WORSE])
        return look(
            emergency, self._timetable, pulses, cost, emergency.margin[_WORSE], self._look_s
        )

    def _explore(self) -> None:
        """A run takes as long for one pulse as for a vector, so each round fills one."""
        proposer, leverages = self._proposer(self._scopes[self._done])
        waiting = Pulses.join(
            [proposer.glance(leverages, 1.0), *proposer.others(leverages, self._moves)]
        )
        looked, closer = self._looked[:0], waiting[:0]
        to_beat = math.inf
        for again in range(_ROUNDS):
            began_s = time.perf_counter()
            pulses = self._timetable.distinct(Pulses.join([waiting, closer]), self._tried, LANES)
            if not (proposer.cost(pulses) < to_beat).any():
                break
            looked = looked.merged(self._look(proposer, pulses))
            held = self._hopeful(looked)
            if again + 1 == _ROUNDS or not self._may_look(
                time.perf_counter() - began_s, held, again
            ):
                break
            if len(held):
                to_beat = looked.cost[held[0]]
                closer = proposer.below(looked.pulses[held[:2]], leverages[0], again)
            elif again == 0:
                closer = proposer.beyond(looked.pulses.pick(int(looked.closest()[0])))
        self._done, self._looked = self._done + 1, self._looked.merged(looked)
        self._is_unscreened = True

    def _may_look(self, took_s: float, held: Ints, again: int) -> bool:
        limit_s = _FRAME_S if self._may_pause else (_URGENT_S if again else _MOST_S) - _CONFIRMING_S
        return self._emergency.effort.allows(limit_s - self._look_s) and self._deadline.allows(
            took_s, last_hope=not len(held)
        )

    # Settling on a plan.

    def _confirm(self) -> Found | None:
        """The cheapest of a few that holds under the whole margin, and to the end."""
        emergency, looked = self._emergency, self._looked
        rows = self._shortlist(hopeful := self._hopeful(looked))
        outcomes = screen(emergency, self._timetable, looked.pulses[rows])
        is_held = emergency.held(outcomes).all(axis=1)
        is_too_low, is_screened = looked.is_too_low.copy(), looked.is_screened.copy()
        is_screened[hopeful] = True
        is_too_low[rows] = np.isinf(outcomes.lost_at_s).all(axis=1) & ~is_held
        for row in rows[is_held][:1]:
            steps = self._timetable.steps(looked.pulses.pick(row))
            if verified := self._verified(steps):
                return Found(verified)
            is_too_low[row] = emergency.latches(steps)  # which only a verification follows far
        # Of the rest, only those that swing least get a second chance.
        rest = np.setdiff1d(hopeful, rows)
        is_screened[rest[np.argsort(looked.outcomes.swing_rad[rest], kind="stable")[:_FEW]]] = False
        self._looked = Looked(looked.pulses, looked.cost, looked.outcomes, is_too_low, is_screened)
        self._is_unscreened = False
        return None

    def _verified(self, steps: tuple[Step, ...]) -> tuple[Step, ...] | None:
        emergency = self._emergency
        may_put_off = self._may_put_off and emergency.latches(steps)
        if may_put_off and (later := put_off(emergency, steps, self._nearly())):
            return later
        return steps if emergency.holds(steps) else None

    def _nearly(self) -> tuple[Step, ...]:
        """The cheapest reversible pulse that holds the grid unless the estimate is too mild."""
        emergency, looked = self._emergency, self._looked
        rows = looked.closest()
        is_gentle = ~self._timetable.latches(looked.pulses) & looked.pulses.offset[
            :, ~emergency.fleet.latches
        ].any(axis=1)
        if not len(rows := np.sort(rows[is_gentle[rows]][:LANES])):
            return ()
        again = self._look_again(rows, _LIKELY_ENOUGH)
        held = self._hopeful(again)
        return self._timetable.steps(again.pulses.pick(held[0])) if len(held) else ()

    def _look_again(self, rows: Ints, error: float) -> Looked:
        emergency, looked = self._emergency, self._looked
        trial = looked.pulses[rows], looked.cost[rows], emergency.at_error(error), _LOOK_S
        return look(emergency, self._timetable, *trial)

    def _relieve(self) -> Found | None:
        self._done, looked = len(self._scopes) + 1, self._looked
        steps = with_relief(self._emergency, self._scopes[-1], looked[looked.in_step_too_low()])
        return Found(steps) if steps else None

    def _give_up(self) -> Found:
        """Where nothing holds the worse state, those that hold a milder one come first. One that
        holds no state at all may be tried only if it can be taken back.
        """
        emergency, looked = self._emergency, self._looked
        if not (emergency.site.settings.design.best_effort and len(looked.cost)):
            return Found(None)
        is_near = looked.outcomes.lost_at_s.min() < DISTANT_S
        if is_near and not emergency.held(looked.outcomes).any():
            varied = np.sort(looked.varied(LANES))
            milder = (self._look_again(varied, error) for error in _MILDER)
            looked = next((one for one in milder if len(self._hopeful(one))), looked)
        is_fair = emergency.held(looked.outcomes) | ~self._timetable.latches(looked.pulses)
        rows = [row for row in looked.closest() if is_fair[row]][:_FEW]
        if rows and (lasted_s := looked.outcomes.lost_at_s)[rows[0]] < DISTANT_S:
            is_fair &= ~looked.is_too_low & looked.pulses.offset.any(axis=1)
            as_good = np.flatnonzero(is_fair & (lasted_s >= AS_LONG * lasted_s[rows[0]]))
            rows = as_good[:1].tolist() or rows[:1]
        return Found(None, [self._timetable.steps(looked.pulses.pick(row)) for row in rows])
