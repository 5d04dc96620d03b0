"""Candidate plans in bulk. In each, an actuator takes one offset, and gives it up if it can."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from agent.arrays import Bools, Floats, Ints
from agent.design.emergency import Emergency
from agent.design.plan import Step
from agent.design.usage import SPACING_S, Usages
from agent.dynamics.batch import Ramps


@dataclass(frozen=True, eq=False)
class Pulses:
    offset: Floats  # candidates by actuators
    hold_s: Floats  # the same; from the offset's command to its release
    tail_s: Floats  # by candidate: half of each offset stays for this much longer, unless it is 0

    def __len__(self) -> int:
        return len(self.offset)

    def __getitem__(self, rows: slice | Ints) -> "Pulses":
        return Pulses(self.offset[rows], self.hold_s[rows], self.tail_s[rows])

    def pick(self, row: int) -> "Pulses":
        return self[row : row + 1]

    @staticmethod
    def join(parts: Sequence["Pulses"]) -> "Pulses":
        return Pulses(
            np.concatenate([part.offset for part in parts]),
            np.concatenate([part.hold_s for part in parts]),
            np.concatenate([part.tail_s for part in parts]),
        )


class Timetable:
    """Turns pulses into commands, starting from the offsets in force."""

    def __init__(self, emergency: Emergency) -> None:
        self._fleet = fleet = emergency.fleet
        count, self._late_s = len(fleet.ids), emergency.site.settings.late_s
        self.start_s, self.standing = np.full(count, emergency.send_at_s), np.zeros(count)
        self.usable = np.zeros(count, bool)
        self.usable[list(emergency.usable)] = True
        latest_s = np.full(count, np.inf)
        # A plan that uses its window is late as a whole, but what is in force began on time.
        window_s = emergency.margin.late_s.max() - self._late_s
        self._energy_mws = np.array([one.energy_mws for one in fleet.by_id.values()])
        for name, usage in Usages(fleet.by_id, emergency.history).items():
            k = fleet.index[name]
            self.start_s[k] = max(self.start_s[k], usage.free_s + SPACING_S)
            self.standing[k] = usage.offset * self.usable[k]
            self.usable[k] &= not usage.is_spent
            latest_s[k] = usage.latest_s - window_s
            self._energy_mws[k] = usage.energy_left_mws(self.start_s[k] + window_s)
        # A release that is as late as the margin allows must still be in time.
        latest_s = np.minimum(latest_s, self.start_s + fleet.longest_s) - self._late_s
        self.longest_s = np.maximum(latest_s - self.start_s, 0.0)
        self._is_limited = bool(np.isfinite([self.longest_s, self._energy_mws]).any())

    def latches(self, pulses: Pulses) -> Bools:
        """Whether each adds what cannot be taken back."""
        return np.asarray((pulses.offset != self.standing) @ self._fleet.latches)

    def keys(self, pulses: Pulses) -> list[bytes]:
        """Equal for those that give the same commands, as whole offsets and limits make many."""
        is_timed = (pulses.offset != 0) & ~self._fleet.latches
        hold_s = np.minimum(pulses.hold_s, self.longest_s) * is_timed
        table = np.column_stack([pulses.offset + 0.0, hold_s, pulses.tail_s * is_timed.any(axis=1)])
        return [row.tobytes() for row in table]

    def distinct(
        self, pulses: Pulses, tried: set[bytes] | None = None, most: int | None = None
    ) -> Pulses:
        """The first of each kind that is not among the keys `tried`, which it then joins."""
        tried = set() if tried is None else tried
        rows: list[int] = []
        for row, key in enumerate(self.keys(pulses)):
            if key not in tried and len(rows) != most:
                tried.add(key)
                rows.append(row)
        return pulses[np.array(rows, np.int64)]

    def _gap_s(self, change: Floats) -> Floats:
        times = self._fleet.ramp_times
        return np.where(change > 0, times.up_s, times.down_s) + SPACING_S

    def _commands(self, pulses: Pulses) -> tuple[list[Floats], list[Floats]]:
        """The times and the offsets of the successive commands, each candidates by actuators."""
        fleet, start_s = self._fleet, np.broadcast_to(self.start_s, pulses.offset.shape)
        first, tail_s = fleet.after(self.standing, pulses.offset), pulses.tail_s[:, None]
        gap_s = self._gap_s(first - self.standing)
        hold_s, has_tail = np.maximum(pulses.hold_s, gap_s), tail_s > 0
        if self._is_limited:
            hold_s = np.minimum(hold_s, self.longest_s)
            first = np.where((gap_s > self.longest_s) & (first != self.standing), 0.0, first)
            tail_s = np.maximum(tail_s, self._gap_s(-first))
            has_tail = has_tail & (hold_s + tail_s <= self.longest_s)
            most = np.maximum(self._energy_mws, 0) / (hold_s + has_tail * tail_s + SPACING_S)
            first = fleet.settable(np.clip(first, -most, most))
        last = fleet.after(first, np.zeros_like(first))
        if not has_tail.any():
            return [start_s, start_s + hold_s], [first, last]
        half = fleet.after(first, fleet.settable(first * has_tail * 0.5))
        end_s = start_s + hold_s + np.maximum(tail_s, self._gap_s(half - first))
        return [start_s, start_s + hold_s, end_s], [first, half, last]

    def ramps(self, pulses: Pulses) -> Ramps:
        times_s, offsets = self._commands(pulses)
        before = [self.standing, *offsets]
        change = np.hstack([new - old for old, new in zip(before, offsets, strict=False)])
        rows = np.flatnonzero(change.any(axis=0))
        actuator = rows % max(len(self.standing), 1)
        start_s = np.hstack(times_s)[:, rows] + self._fleet.delay_s[actuator]
        return Ramps(actuator, start_s.T, change[:, rows].T)

    def steps(self, pulse: Pulses) -> tuple[Step, ...]:
        by_time: dict[float, dict[str, float]] = defaultdict(dict)
        before = self.standing
        for times_s, offsets in zip(*self._commands(pulse), strict=True):
            for k in np.flatnonzero(offsets[0] != before).tolist():
                at_s = max(round(float(times_s[0, k]), 6), float(self.start_s[k]))
                by_time[at_s][self._fleet.ids[k]] = float(offsets[0, k]) + 0.0
            before = offsets[0]
        return tuple(Step(at_s, by_time[at_s]) for at_s in sorted(by_time))
