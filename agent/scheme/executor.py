"""Sends each step once, after it is in the journal, and keeps the outcomes."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from agent.design.plan import Step
from agent.design.usage import Usages
from agent.models.actuators import Actuator, Quantity
from agent.scheme.inputs import Memory
from agent.scheme.ledger import Ledger
from agent.scheme.outputs import Commit, Outbox, Remember, Send
from agent.site.site import Site
from drivers.commands import Applied, Command, Outcome, Rating, Reading, Refused

# A device that failed a command is left out of new plans for this long.
SUSPECT_S = 60.0
_UNDECIDED = "its status has not yet shown whether its last command has acted"


@dataclass(frozen=True)
class Staged:
    """A step that is being written to the journal."""

    event: int
    step: Step
    commands: list[Command]
    rest: list[Step]  # the steps to come, if this one leaves


class Executor:
    def __init__(self, site: Site, out: Outbox, memory: Memory, first_command_id: int) -> None:
        self._out, self._command_id = out, first_command_id - 1
        self._actuators = actuators = {actuator.id: actuator for actuator in site.actuators}
        self._ratings = {name: rating_of(actuator) for name, actuator in actuators.items()}
        self._expiry_s = site.settings.service.expiry_ms / 1e3
        self._saved_owed = set(memory.state.get("owed", ()))
        self.ledger = Ledger(self._saved_owed & actuators.keys(), site.actuators)
        self._saved_latched = dict(memory.state.get("latched", {}))
        self.ledger.resume(self._saved_latched, out.now_s, out.now_s + self._expiry_s)
        self.staged: Staged | None = None
        self._steps: list[Step] = []  # timed since 1970
        self._sent: dict[int, tuple[int, float]] = {}  # the event and the time, by command
        self._suspects: dict[str, tuple[Command, str]] = {}
        unlatched = self._saved_latched.keys() - self.ledger.latching
        if gone := sorted((self._saved_owed - actuators.keys()) | unlatched):
            out.record("forgotten", devices=gone, reason="no longer in the site")
            self._remember()

    @property
    def is_committing(self) -> bool:
        return self.staged is not None

    @property
    def is_done(self) -> bool:
        return not (self._steps or self.staged or self.ledger.in_flight)

    @property
    def due_s(self) -> float:
        """When the next step leaves: as planned, but never within a device's last ramp."""
        if not self._steps:
            return math.inf
        step = self._steps[0]
        return max(step.at_s, self.ledger.free_s(step.offsets))

    @property
    def steps_to_come(self) -> Sequence[Step]:
        return self._steps

    def suspects(self) -> dict[str, str]:
        since_s = self._out.now_s - SUSPECT_S
        failed = {d: why for d, (c, why) in self._suspects.items() if c.expires_s > since_s}
        return dict.fromkeys(sorted(self.ledger.undecided), _UNDECIDED) | failed

    def schedule(self, steps: Sequence[Step], origin_s: float) -> None:
        self._steps = _timed(steps, origin_s)

    def keep_releases(self) -> None:
        """Of the steps still to come, keeps the parts that give up an offset that is in force."""
        held: dict[str, float] = {}
        kept = []
        for step in self._steps:
            offsets = {}
            for device, offset in step.offsets.items():
                before = held.get(device, self.ledger.offset(device))
                if _gives_up(before, offset) and device not in self.ledger.latching:
                    held[device] = offsets[device] = offset
            kept.append(Step(step.at_s, offsets))
        self.schedule(kept, 0.0)

    def objection(self, steps: Sequence[Step]) -> str | None:
        """Why no part of a plan may be sent. Each driver checks its own command once more."""
        held: dict[str, float] = {}
        only_releases = True
        for device, offset in (item for step in steps for item in step.offsets.items()):
            before, held[device] = held.get(device, self.ledger.offset(device)), offset
            if why := self._why_not(device, before, offset):
                return f"{device}: {why}"
            only_releases &= not offset or _gives_up(before, offset)
        # To withhold a release because it is overdue would only make it more so.
        return None if only_releases else self._overuse(steps)

    def _why_not(self, device: str, held: float, offset: float) -> str | None:
        if device in self.ledger.undecided:
            return _UNDECIDED
        return self._ratings[device].objection_from(held, offset)

    def _overuse(self, steps: Sequence[Step]) -> str | None:
        """With the plan as early as it could leave, which is when the devices can do most."""
        usages = Usages(self._actuators, self.ledger.steps(self._out.now_s))
        ramped_s = (usages[d].free_s - step.at_s for step in steps for d in step.offsets)
        origin_s = max(-steps[0].at_s, *ramped_s)
        return usages.objection(_timed(steps, origin_s))

    def stage(self, event: int, steps: Sequence[Step] | None = None, origin_s: float = 0.0) -> None:
        """Journals the next step, or the first of a new plan. `send` or `cancel` must follow."""
        step, *rest = self._steps if steps is None else _timed(steps, origin_s)
        commands, expires_s = [], self._out.now_s + self._expiry_s
        for device, offset in step.offsets.items():
            self._command_id += 1
            commands.append(Command(self._command_id, device, offset, expires_s))
        self.staged = Staged(event, step, commands, rest)
        listed = [{"id": c.id, "device": c.device, "offset": c.offset} for c in commands]
        self._out.record("step", event, planned_s=step.at_s, expires_s=expires_s, commands=listed)
        self._remember()
        self._out.put(Commit())

    def send(self, barred: Mapping[str, str]) -> None:
        """The staged step leaves, but for its commands to barred devices."""
        assert self.staged
        staged, now_s, barred = self.staged, self._out.now_s, dict(barred)
        for device in self.ledger.latching & staged.step.offsets.keys():
            # It may have been tripped since its plan was checked.
            if why := self._why_not(
                device, self.ledger.offset(device), staged.step.offsets[device]
            ):
                barred.setdefault(device, why)
        leaving = tuple(command for command in staged.commands if command.device not in barred)
        for command in leaving:
            self.ledger.sent(command, now_s)
            self._sent[command.id] = staged.event, now_s
        self._out.put(Send(leaving))
        self._steps = staged.rest
        self._unstage(barred)

    def cancel(self, why: str) -> None:
        """Nothing is sent, and the steps to come stay as they were."""
        assert self.staged
        self._unstage(dict.fromkeys(self.staged.step.offsets, why))

    def _unstage(self, not_sent: Mapping[str, str]) -> None:
        assert self.staged
        staged, self.staged = self.staged, None
        for command in staged.commands:
            if why := not_sent.get(command.device):
                self._record(staged.event, command, Refused(f"not sent: {why}"), None)
        self._remember()

    def conclude(self, command: Command, outcome: Outcome) -> bool:
        """Returns whether that command was waiting for its outcome."""
        if command.id not in self._sent:
            return False
        event, sent_s = self._sent.pop(command.id)
        self.ledger.concluded(command, outcome, self._out.now_s)
        if isinstance(outcome, Applied):
            self._suspects.pop(command.device, None)
        else:
            self._suspects[command.device] = command, f"its last command failed: {outcome.note}"
        self._record(event, command, outcome, sent_s)
        self._remember()
        return True

    def observe(self, event: int | None, readings: Mapping[str, Reading]) -> list[str]:
        """Takes up what the devices report. Returns those that hold something unexpected."""
        surprises = []
        for device in sorted(self.ledger.watched & readings.keys()):
            reading, tolerance = readings[device], self._ratings[device].tolerance
            if self.ledger.observe(device, reading, tolerance):
                surprises.append(device)
                self._out.record("read_back", event, device=device, offset=reading.offset)
                failed = self._suspects.get(device)
                if failed and abs(failed[0].offset - reading.offset) <= tolerance:
                    del self._suspects[device]  # only its answer was lost
        self._remember()
        return surprises

    def _record(self, event: int, command: Command, outcome: Outcome, sent_s: float | None) -> None:
        self._out.record(
            "outcome",
            event,
            id=command.id,
            device=command.device,
            outcome=type(outcome).__name__.lower(),
            note=outcome.note,
            sent_s=sent_s,
        )

    def _remember(self) -> None:
        """Steps to come count too, since the journal may fail before they leave."""
        if self.ledger.latched != self._saved_latched:  # first, so that a trip is always in one
            self._saved_latched = dict(self.ledger.latched)
            self._out.put(Remember("latched", self._saved_latched))
        coming = [*self._steps, *([self.staged.step, *self.staged.rest] if self.staged else ())]
        owed = self.ledger.owed.union(*(step.offsets for step in coming))
        if owed != self._saved_owed:
            self._saved_owed = owed
            self._out.put(Remember("owed", sorted(owed)))


def rating_of(actuator: Actuator) -> Rating:
    consumes = sum(effect.scale for effect in actuator.effects_on(Quantity.CONSUMPTION)) > 0
    return Rating(
        actuator.id,
        actuator.unit,
        actuator.low,
        actuator.high,
        actuator.tap,
        consumes,
        actuator.latches,
        actuator.is_switched,
        actuator.delay_s if actuator.is_switched else 0.0,
    )


def _gives_up(before: float, offset: float) -> bool:
    return bool(before) and 0 <= offset / before < 1


def _timed(steps: Sequence[Step], origin_s: float) -> list[Step]:
    return [Step(origin_s + step.at_s, step.offsets) for step in steps if step.offsets]
