"""What each device is believed to hold, and since when."""

import math
from collections.abc import Container, Iterable, Mapping, Sequence
from dataclasses import dataclass

from agent.design.plan import Step
from agent.design.usage import Usages
from agent.models.actuators import Actuator
from drivers.commands import Applied, Command, Outcome, Reading, Unknown

_LONG_AGO_S = 60.0
_RECOVERY_S = 60.0  # longer than any event
# Reads can lag behind a device. So long after a command's expiry, no reading clears it of doubt.
DOUBT_S = 2.0


@dataclass(frozen=True)
class _Entry:
    time_s: float
    device: str
    offset: float
    command: int = 0


class Ledger:
    """A command counts from when it is sent, and stops counting if it is not confirmed."""

    def __init__(self, owed: Iterable[str], actuators: Sequence[Actuator]) -> None:
        # Devices that may hold an offset of ours that has to go back, or a trip of ours that is
        # not yet among the latched. They leave only on proof.
        self.owed = set(owed)
        # What the devices that latch have been seen to hold, whoever operated them.
        self.latched: dict[str, float] = {}
        self.in_flight: dict[int, Command] = {}
        self._reaction_s = max((a.reaction_s for a in actuators), default=0.0)
        self._actuators = {actuator.id: actuator for actuator in actuators}
        self.latching = frozenset(actuator.id for actuator in actuators if actuator.latches)
        self._spendable = {a.id for a in actuators if a.is_used_once or a.energy_mws < math.inf}
        self._entries: list[_Entry] = []
        self._unconfirmed: dict[str, _Entry] = {}
        self._unseen: dict[str, Command] = {}  # the last offset that may yet show in a reading
        self._settled_s: dict[str, float] = {}  # readings from before this are out of date
        self._doubted_s: dict[str, float] = {}  # until then, a trip may yet show in a reading
        self._read: set[str] = set()

    def resume(self, latched: Mapping[str, float], now_s: float, expires_s: float) -> None:
        """Takes up what the last run left, whose last commands expire by `expires_s`."""
        self.latched = {name: latched[name] for name in sorted(self.latching & latched.keys())}
        self._entries = [_Entry(now_s - _LONG_AGO_S, *one) for one in self.latched.items()]
        for device in self.owed & self.latching:
            self._doubt(device, expires_s)

    def _doubt(self, device: str, expires_s: float) -> None:
        self._doubted_s[device] = expires_s + self._actuators[device].reaction_s + DOUBT_S

    @property
    def undecided(self) -> set[str]:
        """The devices that may have been tripped, and whose status has not yet settled that."""
        return self.owed.intersection(self._doubted_s)

    @property
    def watched(self) -> set[str]:
        """The devices whose readings it must be given."""
        return self.owed.union(self._unseen, self.latching)

    def spent(self, now_s: float) -> dict[str, str]:
        """The devices that have no more to give, and why."""
        spent = {
            name: f"it has latched at {offset:g}"
            for name, offset in self.latched.items()
            if self._actuators[name].is_spent_at(offset)
        }
        for name in self._spendable - self.owed:
            if self._actuators[name].is_used_once and now_s < self.last_sent_s(name) + _RECOVERY_S:
                spent[name] = "it is cooling"
        return spent

    def offset(self, device: str) -> float:
        return next((e.offset for e in reversed(self._entries) if e.device == device), 0.0)

    def is_known(self, device: str) -> bool:
        """Whether a reading has shown its offset since its last command."""
        return device in self._read

    def is_foreign(self, device: str, reading: Reading) -> bool:
        """Whether an offset in this reading would be somebody else's to take back."""
        is_ours = device in self.owed or device in self.latching
        return not is_ours and reading.time_s > self._settled_s.get(device, -math.inf)

    def last_sent_s(self, device: str) -> float:
        return next((e.time_s for e in reversed(self._entries) if e.device == device), -math.inf)

    def free_s(self, devices: Container[str]) -> float:
        """When the ramps of their last commands let the next ones leave."""
        usages = Usages(self._actuators)
        for entry in self._entries:
            if entry.device in devices:
                usages[entry.device].take(entry.time_s, entry.offset)
        return max((usage.free_s for usage in usages.values()), default=-math.inf)

    def sent(self, command: Command, now_s: float) -> None:
        self.owed.add(command.device)
        self.in_flight[command.id] = command
        self._unconfirmed.pop(command.device, None)
        self._read.discard(command.device)
        self._entries.append(_Entry(now_s, command.device, command.offset, command.id))

    def concluded(self, command: Command, outcome: Outcome, now_s: float) -> None:
        del self.in_flight[command.id]
        device = command.device
        self._settled_s[device] = now_s
        if not isinstance(outcome, Applied):
            self._settled_s[device] = max(now_s, command.expires_s)
            (entry,) = (e for e in self._entries if e.command == command.id)
            self._entries.remove(entry)
            self._unconfirmed[device] = entry
            if command.offset and isinstance(outcome, Unknown):
                self._unseen[device] = command
                if device in self.latching:
                    self._doubt(device, command.expires_s)
        elif command.offset:
            self._unseen.pop(device, None)
            self._latch(device, command.offset)
        is_done = isinstance(outcome, Applied) and (not command.offset or device in self.latching)
        if is_done and not (self._is_busy(device) or self._is_in_doubt(device, now_s)):
            self.owed.discard(device)

    def _latch(self, device: str, offset: float) -> None:
        if device in self.latching:
            self.latched = {d: u for d, u in (self.latched | {device: offset}).items() if u}

    def _is_in_doubt(self, device: str, time_s: float) -> bool:
        if device in self.latching:
            return time_s < self._doubted_s.get(device, -math.inf)
        return device in self._unseen and time_s < self._unseen[device].expires_s + DOUBT_S

    def _is_busy(self, device: str) -> bool:
        return any(command.device == device for command in self.in_flight.values())

    def observe(self, device: str, reading: Reading, tolerance: float) -> bool:
        """Takes up the reading of a watched device. Returns whether it was a surprise."""
        if self._is_busy(device) or reading.time_s <= self._settled_s.get(device, -math.inf):
            return False
        unseen = self._unseen.get(device)
        if unseen and reading.offset and abs(reading.offset - unseen.offset) <= tolerance:
            del self._unseen[device]
            self._doubted_s.pop(device, None)
            self.owed.add(device)  # however late it shows, it is ours
        elif device not in self.owed and device not in self.latching:
            return False
        is_first = device not in self._read and device not in self._settled_s
        self._read.add(device)
        self._latch(device, reading.offset)
        is_done = not reading.offset or device in self.latching
        if is_done and not self._is_in_doubt(device, reading.time_s):
            self.owed.discard(device)
            self._doubted_s.pop(device, None)
        believed = self.offset(device)
        # However small an offset is, it has to go back.
        if abs(reading.offset - believed) <= tolerance and bool(reading.offset) == bool(believed):
            return False
        late = self._unconfirmed.pop(device, None)
        if late and abs(late.offset - reading.offset) <= tolerance:
            time_s = max(late.time_s, self.last_sent_s(device))
        else:
            # A breaker's status shows only what has taken effect.
            actuator = self._actuators[device]
            ago_s = _LONG_AGO_S if is_first else actuator.delay_s * actuator.is_switched
            time_s = max(reading.time_s - ago_s, self.last_sent_s(device))
        self._settled_s[device] = reading.time_s
        self._entries.append(_Entry(time_s, device, reading.offset))
        return True

    def forget(self, before_s: float) -> None:
        """Of the entries that had taken full effect by then, keeps only offsets that stand,
        and what has lately used up a brake or a battery.
        """
        old = [
            entry
            for entry in self._entries
            if entry.time_s < before_s - self._reaction_s
            and not self._is_busy(entry.device)
            and not (entry.device in self._spendable and entry.time_s > before_s - _RECOVERY_S)
        ]
        last = {entry.device: entry for entry in old}
        gone = set(old) - {entry for entry in last.values() if entry.offset}
        self._entries = [entry for entry in self._entries if entry not in gone]

    def history(self, origin_s: float) -> tuple[Step, ...]:
        """The entries that still matter, as steps timed from a snapshot."""
        self.forget(origin_s)
        return self.steps(origin_s)

    def steps(self, origin_s: float) -> tuple[Step, ...]:
        steps: dict[float, dict[str, float]] = {}
        for entry in self._entries:
            steps.setdefault(entry.time_s - origin_s, {})[entry.device] = entry.offset
        return tuple(Step(at_s, steps[at_s]) for at_s in sorted(steps))
