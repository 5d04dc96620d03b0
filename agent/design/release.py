"""Giving up offsets when there is no snapshot, as after a restart."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from agent.design.emergency import Emergency
from agent.design.fleet import Fleet
from agent.design.plan import Step, Verdict
from agent.site.snapshot import Snapshot

_STAGE_COUNTS = (1, 2, 4, 8, 16)
_STAGE_S = 0.5
# How long ago the offsets may have been sent: about a quarter, a half and several swings.
_AGES_S = (0.3, 0.7, 3.0)


@dataclass(frozen=True)
class Past:
    """The last snapshot, while the grid may still swing from it, and the steps since."""

    snapshot: Snapshot
    history: tuple[Step, ...]
    age_s: float


Pose = Callable[[Snapshot, tuple[Step, ...]], Emergency]  # of a state, and the steps before it


def plan_release(
    fleet: Fleet, offsets: Mapping[str, float], at_rest: Snapshot, past: Past | None, pose: Pose
) -> tuple[Verdict, tuple[Step, ...], str]:
    offsets = {actuator_id: offset for actuator_id, offset in offsets.items() if offset}
    if not offsets:
        return "no_action", (), "No offset is in force."
    if not fleet.reversible(fleet.index[name] for name in offsets):
        return "no_action", (), "Only latched offsets are in force."
    if (steps := _in_stages(offsets, at_rest, past, pose)) is None:
        return "no_rescue", (), "No release of the offsets in force was found to hold the grid."
    return "act", steps, f"The offsets in force can be released in {len(steps)} step(s)."


def _in_stages(
    offsets: Mapping[str, float], at_rest: Snapshot, past: Past | None, pose: Pose
) -> tuple[Step, ...] | None:
    """The release in the fewest equal stages that holds, however long the offsets have stood.

    The state is unknown, so the release is verified from those to which the offsets would have led
    a grid at rest, and from the one to which the past leads. Latched offsets stay.
    """
    start = pose(at_rest, ())
    fleet = start.fleet
    pasts = [Past(at_rest, (Step(0.0, offsets),), fleet.reaction_s + age_s) for age_s in _AGES_S]
    emergencies = []
    for then in [*pasts, *([past] if past else [])]:
        earlier = pose(then.snapshot, then.history)
        path = earlier.trace((), then.age_s)
        name, opened = then.snapshot.name, then.snapshot.open_branches
        now = earlier.dynamics.snapshot_of(path.end_state, name, opened)
        age_s = float(path.time_s[-1])
        emergencies.append(pose(now, tuple(Step(s.at_s - age_s, s.offsets) for s in then.history)))
    # A state that is lost whatever we do says nothing about the release.
    emergencies = [e for e in emergencies if e.verify(()).lost_at_s.min() > 1.0] or emergencies[:1]

    indices = [fleet.index[actuator_id] for actuator_id in offsets]
    full = np.zeros(len(fleet.ids))
    full[indices] = list(offsets.values())
    indices = [k for k in indices if not fleet.latches[k]]
    stage_s = _STAGE_S + float(fleet.ramp_s[indices].max())
    for count in _STAGE_COUNTS:
        steps, before = [], full
        for stage in range(count):
            left = fleet.settable(full * (count - stage - 1) / count)
            if moved := {
                fleet.ids[k]: float(left[k]) + 0.0 for k in indices if left[k] != before[k]
            }:
                steps.append(Step(start.send_at_s + stage * stage_s, moved))
            before = left
        if all(emergency.holds(steps) for emergency in emergencies):
            return tuple(steps)
    return None
