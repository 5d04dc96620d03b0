"""A site's actuators as arrays, and commands as the ramps that they cause."""

import math
from collections.abc import Iterable, Sequence
from itertools import pairwise

import numpy as np

from agent.arrays import Bools, Floats
from agent.design.plan import Step, peak_offsets
from agent.design.usage import Usages
from agent.dynamics.batch import Ramps, RampTimes
from agent.models.actuators import Actuator, Quantity
from agent.validation import Problems, did_you_mean

# Commands are rounded to this many decimals of their unit.
_DECIMALS = 4
_WHOLE = {Quantity.OUTAGE, Quantity.CONNECTION}
_IN_NETWORK = set(Quantity) - {Quantity.SHAFT_POWER}


class Fleet:
    def __init__(self, actuators: Sequence[Actuator]) -> None:
        self.ids = tuple(actuator.id for actuator in actuators)
        self.index = {actuator_id: index for index, actuator_id in enumerate(self.ids)}
        self.by_id = dict(zip(self.ids, actuators, strict=True))
        self.low, self.high, self.delay_s, self.weight, self.tap, self.longest_s = (
            np.array([getattr(actuator, name) for actuator in actuators], float)
            for name in ("low", "high", "delay_s", "weight", "tap", "longest_s")
        )
        self.ramp_times = times = RampTimes(actuators)
        self.ramp_s = np.maximum(times.down_s, times.up_s)
        self.price = self.weight * [actuator.size_mw or 1.0 for actuator in actuators]
        self.resort = np.array([actuator.resort for actuator in actuators], np.int64)
        self.is_switched = np.array([actuator.is_switched for actuator in actuators], bool)
        # A breaker parts a whole unit or a whole line, whatever else the data has wrong.
        self.is_exact = np.array([_moves(a, _WHOLE) for a in actuators], bool)
        self.in_network = np.array([_moves(a, _IN_NETWORK) for a in actuators], bool)
        self.sheds_load = np.array([actuator.sheds_load for actuator in actuators], bool)
        self.latches = np.array([actuator.latches for actuator in actuators], bool)
        self.any_latches = bool(self.latches.any())
        # The machine that each drives, and which way a positive offset does so: 0 for none.
        self.machine, self.drive = np.zeros(len(actuators), np.int64), np.zeros(len(actuators))
        for k, actuator in enumerate(actuators):
            for effect in [e for e in actuator.effects if e.quantity.is_at_node][:1]:
                way = 1 if effect.quantity is Quantity.SHAFT_POWER else -1
                self.machine[k] = effect.index
                self.drive[k] = way * np.sign(effect.scale) * (actuator.size_mw or 1.0)
        self.reaction_s = float((self.delay_s + self.ramp_s).max(initial=0.0))
        self._quantum = np.where(self.tap > 0, self.tap, 10.0**-_DECIMALS)

    def driving(self, machines: Sequence[int]) -> frozenset[str]:
        """The actuators that act on these machines."""
        if not machines:
            return frozenset()
        is_at = np.isin(self.machine, machines) & (self.drive != 0)
        return frozenset(self.ids[k] for k in np.flatnonzero(is_at))

    def check_ids(self, ids: Iterable[str], source: str) -> None:
        problems = Problems(source)
        for name in sorted(set(ids) - self.index.keys()):
            problems.add(name, f"the site has no such actuator{did_you_mean(name, self.ids)}")
        problems.raise_any()

    def check(self, steps: Sequence[Step]) -> None:
        """For steps that a caller has made."""
        problems = Problems("steps")
        with problems.gathering():
            self.check_ids((name for step in steps for name in step.offsets), "steps")
        for k, step in enumerate(steps):
            if not all(map(math.isfinite, (step.at_s, *step.offsets.values()))):
                problems.add(f"[{k}]", "its time and its offsets must be finite numbers")
        problems.raise_any()

    def settable(self, offsets: Floats) -> Floats:
        """Rounds toward zero, to whole taps where there are any, and to within range."""
        quanta = np.trunc(offsets / self._quantum * (1 + 1e-12))
        rounded = (quanta * self._quantum).round(9)
        return np.asarray(np.minimum(np.maximum(rounded, self.low), self.high))

    def cost(self, steps: Sequence[Step]) -> float:
        peaks = peak_offsets(steps).items()
        return float(sum(abs(offset) * self.price[self.index[name]] for name, offset in peaks))

    def reversible(self, indices: Iterable[int]) -> tuple[int, ...]:
        return tuple(k for k in indices if not self.latches[k])

    def after(self, standing: Floats, wanted: Floats) -> Floats:
        """The wanted offsets, except where that would send a latched one back."""
        if not self.any_latches:
            return wanted
        return np.where(self.latches & _goes_back(standing, wanted), standing, wanted)

    def ramps(self, steps: Sequence[Step]) -> Ramps:
        """One lane, with a row for each command in order."""
        standing: dict[str, float] = {}
        indices, sent_s, changes = [], [], []
        for step in steps:
            for actuator_id, offset in step.offsets.items():
                indices.append(self.index[actuator_id])
                sent_s.append(step.at_s)
                changes.append(
                    offset - standing.get(actuator_id, self.by_id[actuator_id].armed_offset)
                )
                standing[actuator_id] = offset
        actuator = np.array(indices, np.int64)
        start_s = np.array(sent_s, float) + self.delay_s[actuator]
        return Ramps(actuator, start_s[:, None], np.array(changes, float)[:, None])

    def obeyed_by(self, history: Sequence[Step], steps: Sequence[Step]) -> bool:
        """Whether the new steps are in order, and each device can follow its commands."""
        is_in_order = all(step.at_s <= later.at_s for step, later in pairwise(steps))
        return is_in_order and not Usages(self.by_id, history).objection(steps)


def _moves(actuator: Actuator, quantities: set[Quantity]) -> bool:
    return any(effect.quantity in quantities for effect in actuator.effects)


def _goes_back(standing: Floats | float, wanted: Floats | float) -> Bools:
    return np.asarray(wanted * np.sign(standing) < np.abs(standing))
