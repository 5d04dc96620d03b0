"""Pulses that have been tried roughly, and which of them deserve more."""

from dataclasses import dataclass

import numpy as np

from agent.arrays import Bools, Floats, Ints
from agent.design.emergency import Conditions, Emergency
from agent.design.pulses import Pulses, Timetable
from agent.dynamics.batch import Outcomes

# Costs, over the least that holds, from which pulses go to be screened. With four conditions
# each, they fill one vector of lanes.
_SCREENED = (1.0, 1.04, 1.15, 1.5)


@dataclass(frozen=True, eq=False)
class Looked:
    """Pulses after a first look, the cheapest first."""

    pulses: Pulses
    cost: Floats
    outcomes: Outcomes
    is_too_low: Bools  # the frequency
    is_screened: Bools  # or passed over

    @staticmethod
    def of(emergency: Emergency, pulses: Pulses, cost: Floats, outcomes: Outcomes) -> "Looked":
        is_too_low = outcomes.lowest_hz <= -emergency.drop_limit_hz
        return Looked(pulses, cost, outcomes, is_too_low, np.zeros(len(cost), bool))

    @staticmethod
    def nothing(actuators: int) -> "Looked":
        table, column, flags = np.empty((0, actuators)), np.empty(0), np.empty(0, bool)
        outcomes = Outcomes(column, column, column)
        return Looked(Pulses(table, table, column), column, outcomes, flags, flags)

    def __getitem__(self, rows: slice | Ints) -> "Looked":
        flags = self.is_too_low[rows], self.is_screened[rows]
        return Looked(self.pulses[rows], self.cost[rows], self.outcomes[rows], *flags)

    def merged(self, other: "Looked") -> "Looked":
        if not len(self.cost):
            return other
        pairs = zip(vars(self.outcomes).values(), vars(other.outcomes).values(), strict=True)
        both = Looked(
            Pulses.join([self.pulses, other.pulses]),
            np.concatenate([self.cost, other.cost]),
            Outcomes(*map(np.concatenate, pairs)),
            np.concatenate([self.is_too_low, other.is_too_low]),
            np.concatenate([self.is_screened, other.is_screened]),
        )
        return both[both.cost.argsort(kind="stable")]

    def in_step_too_low(self) -> Ints:
        return np.flatnonzero(self.is_too_low & np.isinf(self.outcomes.lost_at_s))

    def closest(self) -> Ints:
        """The rows, from the one that came closest to holding."""
        return np.lexsort((self.outcomes.swing_rad, -self.outcomes.lost_at_s, self.is_too_low))

    def varied(self, count: int) -> Ints:
        """Half that lasted longest, and the rest spread over the costs."""
        first = self.closest()[: count // 2]
        rest = np.setdiff1d(np.flatnonzero(~self.is_too_low), first)
        spread = np.linspace(0, len(rest) - 1, min(count - len(first), len(rest))).round()
        return np.append(first, rest[spread.astype(np.int64)])


def look(
    emergency: Emergency,
    timetable: Timetable,
    pulses: Pulses,
    cost: Floats,
    condition: Conditions,
    until_s: float,
) -> Looked:
    # Neighbours in cost tend to be lost together, which lets a vector of lanes stop early.
    pulses = pulses[order := np.argsort(cost, kind="stable")]
    outcomes = emergency.run(timetable.ramps(pulses), condition, until_s)
    return Looked.of(emergency, pulses, cost[order], outcomes)


def screen(emergency: Emergency, timetable: Timetable, pulses: Pulses) -> Outcomes:
    """Roughly, and to the end: pulses by the conditions of the margin, but for the first."""
    ramps = timetable.ramps(pulses)
    until_s = emergency.end_s(float(ramps.start_s.max(initial=0.0)))
    outcomes = emergency.run(ramps, emergency.margin[1:], until_s)
    return Outcomes(*(values.reshape(len(pulses), -1) for values in vars(outcomes).values()))


def shortlist(held: Ints, cost: Floats, swing_rad: Floats) -> Ints:
    """From each band of cost, the pulse that swings least; then others, the cheapest first."""
    if len(held) <= len(_SCREENED):
        return held
    band = np.searchsorted(np.multiply(_SCREENED, cost[held[0]]), cost[held], side="right")
    ranked = np.lexsort((swing_rad[held], band))
    leads = np.diff(band[ranked], prepend=0) > 0
    return np.sort(held[np.concatenate([ranked[leads], ranked[~leads]])[: len(_SCREENED)]])
