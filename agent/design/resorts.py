"""The order in which a search widens: reversible actions, then trips, then shed load."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from agent.arrays import Bools, Floats
from agent.design.emergency import Emergency
from agent.design.fleet import Fleet
from agent.models.actuators import Quantity, Resort
from agent.site.planning import DesignSettings

# A later resort, once it is needed at all, still gives way to what is this much less effective.
_RELUCTANCE = {Resort.REVERSIBLE: 1.0, Resort.TRIP: 2.0, Resort.SHEDDING: 10.0}


@dataclass(frozen=True, eq=False)
class Scope:
    """By actuator. Whatever is in force may always stay, or go back."""

    may_lower: Bools
    may_raise: Bools
    price: Floats  # of one unit of offset


def scopes(emergency: Emergency) -> list[Scope]:
    """Each has more than the one before it, and there is at least one."""
    usable = emergency.usable
    if splitting := _splitting(emergency):
        usable = tuple(k for k in usable if k not in splitting)
    return _scopes(emergency.fleet, emergency.site.settings.design, usable)


@lru_cache(4)
def _scopes(fleet: Fleet, design: DesignSettings, indices: tuple[int, ...]) -> list[Scope]:
    usable = np.zeros(len(fleet.ids), bool)
    usable[list(indices)] = True
    lowering = fleet.resort
    raising = np.where(fleet.sheds_load, Resort.REVERSIBLE, fleet.resort)
    allowed = np.array([True, design.allow_tripping, design.allow_shedding])
    weights = None, design.trip_weight, design.shedding_weight
    turn = np.array([resort if weight is None else 0 for resort, weight in enumerate(weights)])
    factor = np.array([weights[resort] or _RELUCTANCE[resort] for resort in Resort])
    found: list[Scope] = []
    moves = 0
    for last in Resort:
        is_open = allowed & (turn <= last)
        price = fleet.price * np.where(is_open, factor, 1.0)[fleet.resort]
        scope = Scope(usable & is_open[lowering], usable & is_open[raising], price)
        count = (scope.may_lower & (fleet.low < 0)).sum() + (
            scope.may_raise & (fleet.high > 0)
        ).sum()
        if count > moves:
            found, moves = [*found, scope], count
    return found or [scope]


def _splitting(emergency: Emergency) -> list[int]:
    """Lines whose opening, after the event's own and the others', would cut some buses off."""
    fleet, opened, found = emergency.fleet, [*emergency.opened], []
    for k in np.flatnonzero(fleet.is_exact & (fleet.low < 0)).tolist():
        for effect in fleet.by_id[fleet.ids[k]].effects_on(Quantity.CONNECTION):
            if emergency.site.graph.why_split([*opened, effect.index]):
                found.append(k)
            else:
                opened.append(effect.index)
    return found
