"""Verdicts in plain words."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from agent.design.emergency import FEW_STATES, Emergency, Risk
from agent.design.plan import Step, peak_offsets, standing_offsets
from agent.dynamics.batch import Outcomes
from agent.models.actuators import Actuator, Quantity

ROTORS_ONLY = "That is on classical machines, for the snapshot has only angles and speeds."
LATE = "The last plan came too late."
PAUSED = "The search goes on at the next frame."
GIVEN_UP = "Repeated actions have not settled it, so it needs a lasting change."


def left_alone(emergency: Emergency, idle: Outcomes) -> str:
    subject = "With no further command" if emergency.history else "Left alone,"
    if np.isfinite(idle.lost_at_s[0]):
        return f"{subject} the grid loses synchronism after {idle.lost_at_s[0]:.2f} s."
    swing = f"swings by {math.degrees(idle.swing_rad[0]):.0f}°"
    if np.isfinite(idle.lost_at_s).any():
        return f"{subject} the grid {swing}, and is lost within the site's margin."
    return f"{subject} the grid {swing} and stays in synchronism."


def outlook(emergency: Emergency, planned: Sequence[Step], risk: Risk) -> str:
    subject = "With no further command" if emergency.history else "Left alone,"
    subject = "Under the plan in force," if planned else subject
    if risk.lost_at_s == 0:
        return "The grid has lost synchronism."
    if not risk.chance:
        swing = f"swings by {math.degrees(risk.swing_rad):.0f}°"
        return f"{subject} the grid {swing} and stays in synchronism."
    loss = f"loses synchronism, after about {risk.lost_at_s:.2f} s"
    loss = loss if math.isfinite(risk.lost_at_s) else "passes the limit on its frequency"
    return f"{subject} the chance is {risk.chance:.0%} that the grid {loss}."


def best_effort(emergency: Emergency, steps: Sequence[Step], risk: Risk) -> str:
    """Its chance is only to the nearest quarter, so it is told as the count that it is."""
    held = f"{round((1 - risk.chance) * FEW_STATES)} of {FEW_STATES}"
    moving = _moving(emergency, steps).removesuffix(",")
    return f"The best effort is {moving}, which holds {held} likely states with no margin."


def action(emergency: Emergency, steps: Sequence[Step]) -> str:
    if not peak_offsets(steps):
        return "The offsets in force can be released."
    return f"M{_moving(emergency, steps)[1:]} holds it with the site's margin."


def _moving(emergency: Emergency, steps: Sequence[Step]) -> str:
    if not (peaks := peak_offsets(steps)):
        return "releasing the offsets in force"
    totals: dict[str, float] = {}
    shed_mw = tripped_mw = 0.0
    outages = _outages(emergency, standing_offsets(emergency.history) | peaks)
    for actuator_id, offset in peaks.items():
        actuator = emergency.fleet.by_id[actuator_id]
        unit = "MW" if actuator.size_mw else actuator.unit
        size = abs(offset - actuator.armed_offset) * _size(emergency, actuator, outages)
        totals[unit] = totals.get(unit, 0.0) + size
        shed_mw += size * (actuator.sheds_load and offset < 0)
        tripped_mw += size * bool(actuator.effects_on(Quantity.OUTAGE))
    sizes = " and ".join(f"{total:,.{int(total < 100)}f} {unit}" for unit, total in totals.items())
    devices = next(iter(peaks)) if len(peaks) == 1 else f"{len(peaks)} devices"
    parts = (tripped_mw, "tripped"), (shed_mw, "shed load")
    lost = " and ".join(f"{mw:,.1f} MW is {what}" for mw, what in parts if mw)
    return f"moving {devices} by {sizes}{f', of which {lost},' if lost else ''}"


def _outages(emergency: Emergency, offsets: Mapping[str, float]) -> dict[int, float]:
    """By machine: the share of it that these offsets trip."""
    outages: dict[int, float] = defaultdict(float)
    for actuator_id, offset in offsets.items():
        actuator = emergency.fleet.by_id[actuator_id]
        for effect in actuator.effects_on(Quantity.OUTAGE):
            outages[effect.index] += effect.scale * (offset - actuator.armed_offset)
    return outages


def _size(emergency: Emergency, actuator: Actuator, outages: Mapping[int, float]) -> float:
    """Of one unit of offset. A valve moves only the units that are left running."""
    for valve in actuator.effects_on(Quantity.SHAFT_POWER):
        outage = outages.get(valve.index, 0.0)
        return round(abs(valve.scale) * emergency.site.model.base_mva * (1 - outage), 9)
    return actuator.size_mw or 1.0


def no_rescue(emergency: Emergency) -> str:
    if not emergency.usable:
        return "No device is available."
    return "No action was found that holds it with the site's margin."
