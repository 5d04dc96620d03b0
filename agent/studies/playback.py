"""The scheme's shell for a recorded event.

The frames, the planner's answers and the devices' outcomes arrive when they did then, so the
scheme meets the same lateness and the same failures.
"""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import zip_longest

from agent.design.plan import Plan
from agent.design.requests import Answer, Decide, Release, Request
from agent.estimation.findings import Cleared, Tracked
from agent.journal.event import RecordedEvent
from agent.scheme.core import Scheme
from agent.scheme.inputs import Armed, Committed, Concluded, Conditions, Input, Memory
from agent.scheme.outputs import Commit, Record, Send
from agent.site.site import Site
from agent.site.snapshot import Snapshot, parse_snapshot
from drivers.commands import Applied, Command, Outcome, Reading, Refused, Unknown

INSTANT_S = 1e-4
_OUTCOMES: dict[str, type[Outcome]] = {"applied": Applied, "refused": Refused, "unknown": Unknown}

Frames = list[tuple[float, Input | None]]  # as `Recording` gives them, with the host clock's steps


class Playback:
    def __init__(self, site: Site, event: RecordedEvent, frames: Frames) -> None:
        self.sent: list[tuple[float, Command]] = []
        self.snapshots: list[Snapshot] = []  # that the frames gave
        self._site, self._event, self._frames = site, event, deque(frames)
        self._steps = deque(event.of_kind("step"))
        self._outcomes = {record.body["id"]: record for record in event.of_kind("outcome")}
        self._asked: Request | None = None
        self._is_followed = "stands" in event.first("plan")
        if self._is_followed:
            # Only the record says which later frames were looked at, and which came too late.
            looks = list(_looks(site, event))
            self._frames = deque(one for one in frames if one[0] <= looks[0][0])
            self._frames += looks[bool(frames) :]
        self._is_answered = False
        self._under_way: dict[int, Command] = {}  # by the id that it had then
        self._leaving: dict[str, int] = {}
        self._now_s = min([event.records[0].time_s, *(time_s for time_s, _ in self._frames)])
        owed = list(event.first("offsets_found").get("offsets", ()))
        self._scheme = Scheme(site, self._now_s, Memory({"owed": owed}))
        self._step(self._now_s, Armed(site))

    def play(self, answers: Iterable[Answer]) -> None:
        to_give = iter(answers)
        records = self._event.records
        for record, following in zip_longest(records, records[1:]):
            body, time_s = record.body, record.time_s
            # An input may come when a step is due, and what held that back is the next record.
            held = self._holding(following)
            self._frames_before(record)
            match record.kind:
                case "snapshot" if self._scheme.is_at_rest and not self._is_followed:
                    snapshot = parse_snapshot(body["snapshot"], self._site)
                    self._step(body["arrived_s"], Cleared(snapshot, None))
                    self.snapshots = [one for one in self.snapshots if one.time != snapshot.time]
                case "offsets_found" | "read_back":
                    offsets = body.get("offsets") or {body["device"]: body["offset"]}
                    readings = {name: Reading(offset, time_s) for name, offset in offsets.items()}
                    self._step(time_s, replace(held, readings=readings))
                case "plan":
                    self._answer(next(to_give), record, held)
                case "end":  # outcomes may still follow, but the scheme had left this plan
                    return
                case "step" | "upset" | "withheld":
                    while self._is_followed and self._asked and record.kind == "step":
                        self._pass_over(time_s)
                    self._step(time_s, self._holding(record))
                case "outcome" if command := self._under_way.pop(body["id"], None):
                    outcome = _OUTCOMES[body["outcome"]](body["note"])
                    if self._is_followed and isinstance(outcome, Applied):
                        # A look that is not in the record may have held back a step that was due.
                        time_s = min(time_s, self._scheme.controller.due_s - INSTANT_S)
                    self._step(time_s, held, Concluded(command, outcome))

    def _holding(self, record: Record | None) -> Conditions:
        """Conditions under which a step that is due meets the fate in this record."""
        if record and record.kind == "withheld":
            return Conditions(not_leading=record.body["reason"])
        if record and record.kind == "upset":
            named = (a.id for a in self._site.actuators)
            reason = record.body["reason"]
            return Conditions(device_troubles={d: "" for d in named if reason.startswith(f"{d}: ")})
        return Conditions()

    def _frames_before(self, record: Record) -> None:
        while self._frames and self._is_before(self._frames[0][0], record):
            arrival_s, frame = self._frames.popleft()
            self._step(arrival_s, Conditions(), *([frame] if frame else []))

    def _is_before(self, arrival_s: float, record: Record) -> bool:
        """Only the record says when a step could leave, so none does on a frame's arrival."""
        if not self._is_followed:
            return arrival_s <= min(record.time_s, self._scheme.controller.due_s)
        # These begin looks, which hold the steps back. One that an upset began comes after it.
        is_awaited = record.kind == "snapshot" and not self._asked
        return arrival_s < record.time_s or (is_awaited and arrival_s == record.time_s)

    def _answer(self, given: Answer, record: Record, held: Conditions) -> None:
        origin_s, time_s, stands = record.body["origin_s"], record.time_s, record.body.get("stands")
        # Looks that are not in the record had a say in the window that was asked for.
        window_s = given.window_s or record.body["question"].get("window_s", 0.0)
        # An answer that was out of date when it came is not in the record.
        for _ in range(2):
            if (asked := self._asked) is None:
                return
            ours_s = asked.snapshot.time if isinstance(asked, Decide) else None
            shift_s = origin_s - (time_s if ours_s is None else ours_s)
            steps = tuple(replace(step, at_s=step.at_s + shift_s) for step in given.plan.steps)
            plan = replace(given.plan, steps=steps)
            self._asked, self._is_answered = None, False
            self._step(time_s, held, Answer(plan, stands=bool(stands), window_s=window_s))
            if self._is_answered or (stands and not self._asked):
                return

    def _step(self, time_s: float, *inputs: Input) -> None:
        self._now_s = max(self._now_s, time_s)
        for output in self._scheme.step(self._now_s, *inputs):
            match output:
                case Decide() if (output.snapshot.time or 0.0) < self._event.time_s - INSTANT_S:
                    self._pass_over(time_s)
                case Decide() | Release():
                    self._asked = output
                case Record(kind="plan"):
                    self._is_answered = True
                case Record(kind="snapshot"):
                    self.snapshots.append(parse_snapshot(output.body["snapshot"], self._site))
                case Commit():
                    self._commit()
                case Send():
                    for command in output.commands:
                        self.sent.append((self._now_s, command))
                        self._under_way[self._leaving.get(command.device, 0)] = command

    def _pass_over(self, time_s: float) -> None:
        """For a look that changed nothing, or that came before the event."""
        self._asked, plan = None, Plan("", "no_action", "unrecorded", 0.0)
        self._step(time_s, Answer(plan, stands=self._is_followed))

    def _commit(self) -> None:
        """The step leaves when the recorded one did, and without the commands that did not."""
        commands = self._steps.popleft().body["commands"] if self._steps else []
        self._leaving = {command["device"]: command["id"] for command in commands}
        ends = [self._outcomes[k] for k in self._leaving.values() if k in self._outcomes]
        held = {end.body["device"]: "" for end in ends if end.body["sent_s"] is None}
        time_s = min((end.body["sent_s"] or end.time_s for end in ends), default=self._now_s)
        notes = {end.body["note"].removeprefix("not sent: ") for end in ends}
        withheld = (r for r in self._event.of_kind("withheld") if r.body["reason"] in notes)
        conditions = replace(self._holding(next(withheld, None)), device_troubles=held)
        self._step(time_s, conditions, Committed())


def _looks(site: Site, event: RecordedEvent) -> Iterator[tuple[float, Tracked]]:
    """Those of a followed event that are in the record, with the time at which each began."""
    for record, snapshot in zip(event.of_kind("snapshot"), event.snapshots(site), strict=True):
        yield record.body["arrived_s"], Tracked(snapshot, change=record.body["reason"])
