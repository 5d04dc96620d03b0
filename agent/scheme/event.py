"""One event as the controller holds it, and what the journal is told of it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from agent.design.paused import Paused
from agent.design.plan import Plan, Step
from agent.design.requests import Answer, Request
from agent.scheme.arming_point import ArmingPoint
from agent.scheme.outputs import Outbox, Remember
from agent.scheme.recovery import Recovery
from agent.site.snapshot import Snapshot


@dataclass
class Event:
    id: int
    snapshot: Snapshot | None  # None for a release of offsets that were found in force
    origin_s: float  # from which its plans are timed
    result: str = "no_action"
    starting: Plan | None = None  # until its first step has left, the old plan is only paused
    times_late: int = 0
    window_s: float = 0.0  # how much later than the margin allows that first step may leave
    too_late: tuple[Step, ...] = ()  # the steps of a plan that missed even that
    paused: Paused | None = None  # the last look's search
    is_followed: bool = False  # every frame gives a state, and only some of them are journalled
    is_noted: bool = False  # whether the journal has any of it
    look: dict[str, Any] = field(default_factory=dict)  # what the journal would say of this state
    clock_rate: float = 1.0  # the slowest at which it was decided on
    undecided_s: float = math.inf  # since when it has waited for a verdict or a first step
    changes: list[str] = field(default_factory=list)  # to the network, not yet in the journal


class Chronicle:
    """Numbers the events. One that left no record gives its number back."""

    def __init__(
        self, out: Outbox, point: ArmingPoint, recovery: Recovery, last_event: int
    ) -> None:
        self._out, self._point, self._recovery, self._last_event = out, point, recovery, last_event

    def open(self, snapshot: Snapshot | None, origin_s: float) -> Event:
        self._last_event += 1
        return Event(self._last_event, snapshot, origin_s)

    def offsets_found(self, event: Event, offsets: Mapping[str, float]) -> None:
        self._out.record("offsets_found", event.id, offsets=offsets)
        self._arming(event)

    def snapshot(self, event: Event, origin: Mapping[str, Any]) -> None:
        assert event.snapshot
        self._out.record("snapshot", event.id, snapshot=event.snapshot.to_json(), **origin)
        self._recovery.note(event.snapshot)
        if not event.is_noted:
            self._out.put(Remember("snapshot_s", event.origin_s))
            self._arming(event)

    def _arming(self, event: Event) -> None:
        event.is_noted = True
        self._out.record("arming", event.id, **self._point.description)

    def plan(self, event: Event, request: Request, answer: Answer) -> None:
        more: dict[str, Any] = {}
        if event.is_followed:
            self.snapshot(event, event.look)
            event.changes = []
            more = {"stands": answer.stands, "because": event.look["reason"]}
        if event.clock_rate < 1:
            more["clock_rate"] = event.clock_rate
        asked, plan = request.to_json() | {"checks": answer.checks}, answer.plan.to_json()
        self._out.record(
            "plan", event.id, plan=plan, origin_s=event.origin_s, question=asked, **more
        )

    def end(self, event: Event, result: str, owed: list[str]) -> None:
        if event.is_noted:
            self._out.record("end", event.id, result=result, offsets_left=owed)
        else:
            self._last_event -= 1
