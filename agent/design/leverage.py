"""How much each actuator works against a slip, by how long it is held."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from agent.arrays import Floats
from agent.design.fleet import Fleet
from agent.design.pulses import Timetable

# Hold times that a pulse may have. A coarse scale keeps a plan to a few steps.
HOLDS_S = np.array([0.12, 0.2, 0.3, 0.4, 0.5, 0.65, 0.8, 1.0, 1.3, 1.7, 2.2, 3.0])
# An actuator's own hold time is the shortest that gives this share of its most help.
_ENOUGH = 0.98


@dataclass(frozen=True, eq=False)
class Leverage:
    help: Floats  # of one unit of offset: hold times by actuators

    @classmethod
    def of(cls, fleet: Fleet, timetable: Timetable, time_s: Floats, gain: Floats) -> "Leverage":
        """From a sensitivity, which is times by actuators."""
        total = np.zeros(gain.shape)
        np.cumsum(
            (gain[1:] + gain[:-1]) * ((time_s[1:] - time_s[:-1]) / 2)[:, None], 0, out=total[1:]
        )
        on_s = timetable.start_s + fleet.delay_s + fleet.ramp_times.down_s / 2
        held_s = np.minimum(np.append(0, HOLDS_S)[:, None], timetable.longest_s)
        held_s[1:, fleet.latches] = HOLDS_S[-1]  # these stay, whatever the hold time
        place = np.interp(on_s + held_s, time_s, np.arange(len(time_s)))
        row, columns = place.astype(np.int64), np.arange(gain.shape[1])
        below, above = total[row, columns], total[np.minimum(row + 1, len(total) - 1), columns]
        edges = below + (above - below) * (place - row)
        help_ = edges[0] - edges[1:]
        return cls(np.where(np.isfinite(help_), help_, 0.0))

    @cached_property
    def own_holds_s(self) -> Floats:
        size = np.abs(self.help)
        return np.asarray(HOLDS_S[(size >= _ENOUGH * size.max(axis=0)).argmax(axis=0)])

    def at(self, hold_s: Floats) -> Floats:
        rows = np.minimum(HOLDS_S.searchsorted(hold_s - 1e-9), len(HOLDS_S) - 1)
        return np.asarray(self.help[rows, np.arange(self.help.shape[1])])

    def blend(self, other: "Leverage") -> "Leverage":
        return Leverage((self.help + other.help) / 2)
