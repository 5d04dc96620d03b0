"""A fresh look at an event under way: leave it be, wait, act, add to the plan, or do less."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from agent.design import reasons
from agent.design.deadline import Deadline
from agent.design.emergency import Emergency, Risk
from agent.design.found import Found
from agent.design.frame_search import AS_LONG, DISTANT_S, Latitude, is_within_reach
from agent.design.paused import Paused
from agent.design.plan import Step, Verdict, standing_offsets
from agent.design.requests import Decide
from agent.design.sparing import lessened

# Chances of losing the grid. Below the first nothing is done, and above the last nothing waits.
_SAFE, _DOUBTFUL, _LIKELY, _CERTAIN = 0.03, 0.15, 0.5, 0.9
_WAIT_S = 0.05  # how much later an action must still work, for it to be put off
_NEAR_S = 0.1  # a step that is due so soon would have to wait for a long look
_FAULT_GOES_ON_S, _MOST_FASTER = 0.0125, 0.25
_NEXT_FRAME_S, _SOON_S, _LATER_S = 0.0, 0.1, 1.0
# A grid that is safe, and follows the forecast, is looked at the less often the less it swings.
_SWINGS_RAD = np.radians([70, 160])


@dataclass(frozen=True)
class Review:
    verdict: Verdict
    steps: tuple[Step, ...]
    reason: str
    stands: bool = False  # the steps to come stay as they are
    look_again_s: float = _SOON_S
    window_s: float | None = None  # how much later than the margin allows these steps may leave
    paused: Paused | None = None


def review(
    emergency: Emergency,
    request: Decide,
    search: Callable[[Emergency, Latitude], Found],
    deadline: Deadline,
) -> Review:
    """A fault that is still on is taken to end within the next frame."""
    planned = request.planned or ()
    if request.is_faulted:
        share = _FAULT_GOES_ON_S / max(request.faulted_s, _FAULT_GOES_ON_S / _MOST_FASTER)
        emergency = emergency.faster(share)
    risk = emergency.risk(planned)
    outlook = reasons.outlook(emergency, planned, risk)
    as_it_is = Review("act" if planned else "no_action", planned, outlook, stands=True)
    if risk.lost_at_s == 0:
        stands = not emergency.latches(planned)  # a trip that was put off would be in vain
        return Review("no_rescue", (), outlook, stands, _LATER_S)
    left = {emergency.fleet.index[n] for n in standing_offsets([*emergency.history, *planned])}
    must_release = not left.isdisjoint(emergency.fleet.reversible(emergency.usable))
    if not must_release and (found := _without_search(emergency, request, as_it_is, risk)):
        return found
    if not emergency.usable:
        return replace(as_it_is, verdict="no_rescue", reason=f"{outlook} No device is available.")
    is_distant = min(risk.soonest_s, risk.lost_at_s) > DISTANT_S and not must_release
    is_near = bool(planned) and planned[0].at_s < emergency.send_at_s + _NEAR_S
    window_s = request.window_s + deadline.overrun_s(is_distant=is_distant and not is_near)
    emergency, may_pause = emergency.with_window(window_s), is_distant and request.may_hasten
    search_result = search(emergency, Latitude(not request.is_faulted, may_pause, request.paused))
    if paused := search_result.paused:
        reason = f"{outlook} {reasons.PAUSED}"
        return replace(as_it_is, reason=reason, look_again_s=_NEXT_FRAME_S, paused=paused)
    if steps := search_result.steps:
        found = Review("act", steps, f"{outlook} {reasons.action(emergency, steps)}")
    else:
        found = _without_margin(emergency, as_it_is, risk, search_result.promising, must_release)
    return replace(found, window_s=window_s)


def _without_search(
    emergency: Emergency, request: Decide, as_it_is: Review, risk: Risk
) -> Review | None:
    planned = as_it_is.steps
    is_due = bool(planned) and planned[0].at_s < emergency.send_at_s + _WAIT_S
    if request.is_faulted:
        if risk.chance < _CERTAIN or _works_later(emergency, request):
            return replace(as_it_is, look_again_s=_NEXT_FRAME_S)
    elif risk.chance < _SAFE and not (is_due and not emergency.holds(planned)):
        if less := lessened(emergency, planned, risk):
            steps, why = less
            return Review("act" if steps else "no_action", steps, why)
        look_again_s = float(np.interp(risk.swing_rad, _SWINGS_RAD, [_LATER_S, _SOON_S]))
        return replace(as_it_is, look_again_s=look_again_s)
    elif request.has_given_up:
        verdict = "no_rescue" if risk.chance >= _DOUBTFUL else as_it_is.verdict
        return replace(as_it_is, verdict=verdict, reason=f"{as_it_is.reason} {reasons.GIVEN_UP}")
    elif not is_due and risk.chance < _DOUBTFUL and risk.lost_at_s > DISTANT_S:
        return replace(as_it_is, look_again_s=_SOON_S / 2)
    elif not is_due and _can_wait(emergency, request, risk):
        reason = f"{as_it_is.reason} There is time to see."
        return replace(as_it_is, reason=reason, look_again_s=_NEXT_FRAME_S)
    return None


def _can_wait(emergency: Emergency, request: Decide, risk: Risk) -> bool:
    if risk.chance < _DOUBTFUL:
        return True
    is_distant = risk.lost_at_s > DISTANT_S
    if risk.chance > (_CERTAIN if is_distant else _LIKELY):
        return False
    if is_distant and risk.chance < _LIKELY:
        return True
    return _works_later(emergency, request)


def _works_later(emergency: Emergency, request: Decide) -> bool:
    """A search that has begun has had this answer already."""
    return not request.paused and is_within_reach(emergency.later(_WAIT_S), 0.5)


def _without_margin(
    emergency: Emergency,
    as_it_is: Review,
    risk: Risk,
    promising: Sequence[tuple[Step, ...]],
    must_release: bool,
) -> Review:
    if risk.chance < _DOUBTFUL and not must_release:
        return as_it_is
    is_lost = risk.chance >= _LIKELY
    reason = f"{as_it_is.reason} {reasons.no_rescue(emergency)}"
    if emergency.site.settings.design.best_effort:
        steps, then = best_of(emergency, promising)
        # A plan under way gives way only to a clearly better one, or it would chatter.
        is_better = then.chance < risk.chance - _DOUBTFUL
        is_last_chance = is_lost and not emergency.has_acted and risk.lost_at_s < DISTANT_S
        if steps and (is_better or must_release or is_last_chance):
            effort = reasons.best_effort(emergency, steps, then)
            return Review("no_rescue", steps, f"{reason} {effort}")
    if is_lost or must_release:
        return replace(as_it_is, verdict="no_rescue", reason=reason, stands=not must_release)
    return replace(as_it_is, look_again_s=_NEXT_FRAME_S)


def best_of(
    emergency: Emergency, promising: Sequence[tuple[Step, ...]], *, only_fair: bool = False
) -> tuple[tuple[Step, ...], Risk]:
    """The steps that are most likely to hold, and the least that put the slip off about as long.

    With `only_fair`, what cannot be taken back needs some chance.
    """
    legal = [one for one in promising if one and emergency.fleet.obeyed_by(emergency.history, one)]
    tried = [
        (steps, risk)
        for steps, risk in zip(legal, emergency.risks(legal) if legal else (), strict=True)
        if not (only_fair and risk.chance == 1 and emergency.latches(steps))
    ]
    if not tried:
        return (), Risk(1.0, 0.0, np.inf)
    best = min((risk for _, risk in tried), key=lambda risk: (risk.chance, -risk.lost_at_s))
    as_good = (
        (steps, risk)
        for steps, risk in tried
        if risk.chance == best.chance and risk.lost_at_s >= AS_LONG * best.lost_at_s
    )
    return min(as_good, key=lambda one: emergency.fleet.cost(one[0]))
