"""Doing less than was planned: trips that wait to be needed, and offsets given up early."""

import math

from agent.design.emergency import Emergency, Risk
from agent.design.plan import Step, standing_offsets

# Long enough for a look at the gentler action's first effect.
_TRIPS_WAIT_S = 0.15
# Chances of losing the grid without its trips, below which they are dropped, or wait again.
_NEGLIGIBLE, _MAY_DO = 0.07, 0.5
_WORTH_RELEASING_S = 0.1
_MORE_SWING_RAD = math.radians(10)


def put_off(
    emergency: Emergency, steps: tuple[Step, ...], gentler: tuple[Step, ...]
) -> tuple[Step, ...] | None:
    """The gentler steps, which may well do alone, and the trips later, if that holds the grid."""
    gentle, latching = _parted(emergency, gentler)[0], _parted(emergency, steps)[1]
    if not (gentle and latching):
        return None
    later = (Step(step.at_s + _TRIPS_WAIT_S, step.offsets) for step in latching)
    both = tuple(sorted([*gentle, *later], key=lambda step: step.at_s))
    return both if emergency.holds(both) else None


def lessened(
    emergency: Emergency, planned: tuple[Step, ...], risk: Risk
) -> tuple[tuple[Step, ...], str] | None:
    """Steps in place of those to come, under which the grid is safe, and the reason."""
    fleet, history = emergency.fleet, emergency.history
    gentle, latching = _parted(emergency, planned)
    if latching:
        chance = emergency.risk(gentle).chance
        if chance < _NEGLIGIBLE and emergency.holds(gentle):
            return gentle, "The trips that were to come are not needed."
        is_due = latching[0].at_s < emergency.send_at_s + _TRIPS_WAIT_S / 2
        later = put_off(emergency, planned, gentle) if is_due and chance < _MAY_DO else None
        return (later, "The trips can wait, and may not be needed.") if later else None
    standing = [fleet.index[name] for name in standing_offsets(history)]
    release = {fleet.ids[k]: 0.0 for k in fleet.reversible(standing) if k in emergency.usable}
    if not (release and planned) or planned[-1].at_s < emergency.send_at_s + _WORTH_RELEASING_S:
        return None
    if not fleet.obeyed_by(history, steps := (Step(emergency.send_at_s, release),)):
        return None
    then = emergency.risk(steps)
    if then.chance or then.swing_rad > risk.swing_rad + _MORE_SWING_RAD:
        return None
    why = "The offsets in force are no longer needed, and can be released."
    return (steps, why) if emergency.holds(steps) else None


def _parted(
    emergency: Emergency, steps: tuple[Step, ...]
) -> tuple[tuple[Step, ...], tuple[Step, ...]]:
    """The reversible commands, and those that latch."""

    def part(latches: bool) -> tuple[Step, ...]:
        actuators = emergency.fleet.by_id
        kept = (
            Step(s.at_s, {k: v for k, v in s.offsets.items() if actuators[k].latches == latches})
            for s in steps
        )
        return tuple(step for step in kept if step.offsets)

    return part(False), part(True)
