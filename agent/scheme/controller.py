"""Leads each event from its snapshot to its end."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from agent.design.plan import Plan, Step
from agent.design.requests import Answer, Decide, Request
from agent.design.usage import Usages
from agent.estimation.findings import Tracked
from agent.scheme.admission import Admission
from agent.scheme.event import Chronicle, Event
from agent.scheme.executor import Executor
from agent.scheme.inputs import Memory
from agent.scheme.lookout import Lookout
from agent.scheme.outputs import Outbox
from agent.scheme.phases import Phase, Phases, Trigger
from agent.scheme.readiness import Readiness
from agent.scheme.recovery import Recovery
from agent.scheme.timed_alarms import TimedAlarms
from agent.scheme.timing import Timing
from agent.site.site import Site
from agent.site.snapshot import Snapshot
from agent.validation import listed
from drivers.commands import Applied, Command, Outcome

_MOST_TIMES_LATE = 6


class Controller:
    def __init__(
        self, site: Site, out: Outbox, memory: Memory, executor: Executor, readiness: Readiness
    ) -> None:
        self.phases = Phases()
        self.has_no_release = False  # none could be verified for the offsets in force
        self._out, self._executor, self._readiness = out, executor, readiness
        self._timing, self._alarms = Timing(site.settings), TimedAlarms(out)
        self._lookout, self._actuators = Lookout(), {one.id: one for one in site.actuators}
        self._recovery = Recovery(out, memory)
        self._admission = Admission(site.settings, memory.state.get("snapshot_s", -math.inf))
        self._chronicle = Chronicle(out, readiness.point, self._recovery, memory.last_event)
        self._event: Event | None = None
        self._asked: Request | None = None
        self._outdated = False  # whether anything has changed since that request

    @property
    def due_s(self) -> float:
        """When `tick` must next be called."""
        event = self._event
        if self.phases.now is not Phase.ACTING or event is None or self._executor.is_committing:
            return math.inf
        plan = event.starting
        return event.origin_s + plan.steps[0].at_s if plan else self._executor.due_s

    @property
    def is_starting(self) -> bool:
        """Whether a plan's first step has yet to leave. The executor has none of its steps then."""
        return bool(self._event and self._event.starting)

    def alarms(self) -> dict[str, str]:
        now_s = self._out.now_s
        raised = self._alarms.standing(has_rival=self._readiness.conditions.has_rival)
        if self._event and now_s - self._event.undecided_s > self._timing.overdue_s:
            raised.setdefault("refused", "the decision on a fault is overdue")
        if (owed := self._executor.ledger.owed) and not (self._event and self._event.snapshot):
            raised["offsets"] = f"not known to be back at their setpoints: {listed(sorted(owed))}"
        return raised

    def refuse(self, why: str, *, alarm: bool = True) -> None:
        """Notes an input that was not decided on."""
        self._out.record("refused", reason=why)
        if alarm:
            self._alarms.raise_("refused", why)

    # Deciding.

    def snapshot(self, snapshot: Snapshot, **origin: Any) -> None:
        if event := self._admitted(snapshot):
            self._decide(event, Trigger.SNAPSHOT)
            # Written while the planner works.
            self._chronicle.snapshot(event, {"arrived_s": self._out.now_s, **origin})

    def tracked(self, found: Tracked) -> None:
        now_s, lookout, event = self._out.now_s, self._lookout, self._event
        lookout.saw(found, now_s)
        if not (event and event.is_followed):
            if lookout.may_begin(now_s) and not self._readiness.is_stopping:
                if event := self._admitted(found.snapshot):
                    event.is_followed = True
                    lookout.note_news(now_s)
                    self._look(event, found, None, ())
                elif self._readiness.not_armed or self._readiness.conditions.mode == "blocked":
                    lookout.pause(now_s)
                else:
                    lookout.retry_soon(now_s)
        else:
            self._consider(event, found)

    def _consider(self, event: Event, found: Tracked) -> None:
        now_s, lookout = self._out.now_s, self._lookout
        # A first step that waits is left to go, or each frame would put it off again.
        if self.phases.now is Phase.ACTING and not event.starting and not self._cannot_wait():
            due_s = self._executor.due_s
            is_near = due_s - now_s < self._timing.notice_s
            if why := lookout.why_look(found, due_s if is_near else None):
                self._look(event, found, why, self._executor.steps_to_come)

    def _cannot_wait(self) -> bool:
        """Whether the next step takes back what may not be held until a new plan has begun."""
        now_s, look_s = self._out.now_s, self._timing.longest_look_s
        if self._executor.due_s - now_s >= look_s:
            return False
        usages = Usages(self._actuators, self._executor.ledger.history(now_s))
        return any(usage.latest_s < look_s for usage in usages.values())

    def _look(self, event: Event, found: Tracked, why: str | None, planned: Sequence[Step]) -> None:
        now_s, changes = self._out.now_s, self._lookout.take_changes(self._out.now_s)
        event.snapshot, event.origin_s = found.snapshot, found.snapshot.time or now_s
        event.changes += changes
        event.paused = None if changes else event.paused
        event.look = {"arrived_s": now_s, "source": "pmu", "fault_bus": found.fault_bus}
        event.look |= {"reason": listed(event.changes) or why or "the grid has been disturbed"}
        steps = tuple(Step(step.at_s - event.origin_s, step.offsets) for step in planned)
        self._decide(event, Trigger.SNAPSHOT, steps, found.is_faulted)

    def _admitted(self, snapshot: Snapshot) -> Event | None:
        now_s = self._out.now_s
        if self._admission.repeats(snapshot, now_s):
            self.refuse(f"snapshot {snapshot.name}: it is a repeat", alarm=False)
            return None
        self.follow_planner()
        why = self._admission.objection(snapshot, now_s)
        if self._readiness.conditions.mode == "blocked":
            why = "the mode is blocked"
        elif not self.phases.allows(Trigger.SNAPSHOT):
            why = self._readiness.not_armed or f"the daemon is {self.phases.now}"
        if why or snapshot.time is None:
            self.refuse(f"snapshot {snapshot.name}: {why}")
            return None
        self._admission.admit(snapshot, snapshot.time)
        if self._event:
            self._close(self._event, "superseded")
        self._event = self._chronicle.open(snapshot, snapshot.time)
        return self._event

    def _decide(
        self,
        event: Event,
        trigger: Trigger,
        planned: tuple[Step, ...] = (),
        is_faulted: bool = False,
    ) -> None:
        assert event.snapshot
        self.phases.fire(trigger)
        event.starting, self._outdated = None, self._asked is not None
        event.undecided_s = min(event.undecided_s, self._out.now_s)
        if self._outdated:  # asked again when that answer is in
            return
        self._note_clock(event)
        send_at_s, event.window_s, budget_s = self._timing.first_step(
            self._out.now_s,
            event.origin_s,
            event.times_late,
            self._readiness.conditions.clock_rate,
            event.is_followed,
        )
        history = self._executor.ledger.history(event.origin_s)
        left_out = frozenset(self._readiness.left_out())
        self._asked = Decide(
            event.snapshot,
            send_at_s,
            history,
            left_out,
            budget_s,
            planned if event.is_followed else None,
            is_faulted,
            self._lookout.faulted_s,
            event.is_followed and self._lookout.has_given_up(self._out.now_s),
            event.window_s,
            event.too_late,
            event.paused,
        )
        event.too_late, event.paused = (), None
        self._out.put(self._asked)

    def _note_clock(self, event: Event) -> None:
        event.clock_rate = min(event.clock_rate, self._readiness.conditions.clock_rate)

    def _upset(self, why: str, **facts: float) -> None:
        if (event := self._event) is None:
            return
        self._out.record("upset", event.id if event.is_noted else None, reason=why, **facts)
        if event.snapshot is None:  # recovery starts afresh, from what the devices then hold
            self._abandon(event)
            return
        if event.is_followed and self._lookout.latest:
            self._look(event, self._lookout.latest, why, ())
            return
        monitor = self._readiness.monitor
        fresh = monitor.latest(self._out.now_s) if monitor else None
        if fresh and fresh.time is not None and fresh.time > event.origin_s:
            event.snapshot, event.origin_s = fresh, fresh.time
            self._chronicle.snapshot(event, {"arrived_s": self._out.now_s, "source": "pmu"})
        self._decide(event, Trigger.UPSET)

    def answered(self, answer: Answer) -> None:
        event, request, plan, self._asked = self._event, self._asked, answer.plan, None
        if not (event and request):
            return
        if self._outdated:
            latest = self._lookout.latest if event.is_followed else None
            self._decide(event, Trigger.UPSET, (), bool(latest and latest.is_faulted))
            return
        if event.snapshot is None:
            event.origin_s = self._out.now_s
        self.phases.fire(Trigger.ANSWERED)
        self._note_clock(event)
        event.window_s = event.window_s if answer.window_s is None else answer.window_s
        event.paused = answer.paused
        self._lookout.expect(answer, event.origin_s)
        if self._is_news(event, request, answer):
            self._chronicle.plan(event, request, answer)
            if event.is_followed:
                self._lookout.note_news(self._out.now_s)
        self.has_no_release = plan.verdict == "no_rescue" and event.snapshot is None
        if plan.verdict == "no_rescue" and event.snapshot:
            self._alarms.raise_("no_rescue", f"{plan.name}: {plan.reason}")
        if answer.stands:
            if isinstance(request, Decide) and not request.planned:
                self._executor.keep_releases()  # the rest was upset, and that look did not have it
            is_first_alarm = plan.verdict == "no_rescue" and event.result == "no_action"
            event.result = "no_rescue" if is_first_alarm else event.result
        elif plan.verdict == "no_rescue" and not plan.steps:
            self._fall_back(event, "no_rescue")
        elif plan.verdict == "no_action":
            self._executor.schedule((), 0.0)
        elif why := self._executor.objection(plan.steps):
            self._withhold(event, plan, why)
        elif self._only_amends(event, request, plan):
            event.result = "completed" if plan.verdict == "act" else "best_effort"
            self._executor.schedule(plan.steps, event.origin_s)
        elif event.snapshot:
            event.starting = plan
        elif event.result != "abandoned":
            event.result = "completed"
            self._executor.schedule(plan.steps, event.origin_s)
        event.undecided_s = event.undecided_s if event.starting else math.inf
        is_step_due = self._executor.due_s <= self._out.now_s
        if event.is_followed and not is_step_due and (found := self._lookout.missed(answer)):
            self._consider(event, found)

    def _only_amends(self, event: Event, request: Request, plan: Plan) -> bool:
        """A plan that sends nothing soon is just the steps to come, and looks go on meanwhile."""
        if not (event.is_followed and isinstance(request, Decide) and request.history):
            return False
        soon_s = self._out.now_s + self._timing.soon_s - event.origin_s
        return plan.steps[0].at_s > max(soon_s, request.send_at_s)

    def _is_news(self, event: Event, request: Request, answer: Answer) -> bool:
        """Of the looks that change no step, the journal gets the first after each change."""
        if not answer.stands:
            return True
        if answer.paused:  # it has no verdict yet
            return False
        is_alarming = answer.plan.verdict == "no_rescue"
        if is_alarming and "no_rescue" not in self.alarms():
            return True
        # A grid that stays lost only renews the alarm, or it would push its own event off the list.
        is_told = event.is_noted or (is_alarming and self._executor.is_done)
        is_faulted = isinstance(request, Decide) and request.is_faulted
        return (bool(event.changes) or not is_told) and not is_faulted

    # Acting.

    def tick(self) -> None:
        """Stages the step that is due, and ends an event that has none left."""
        while (event := self._event) and self._out.now_s >= self.due_s:
            if plan := event.starting:
                if self._may_start(event, plan, self._readiness.conditions.journal_trouble):
                    self._executor.stage(event.id, plan.steps, self._origin_s(event, plan))
            elif why := self._readiness.conditions.forbidden:
                self._out.record("withheld", event.id, reason=why)
                self._abandon(event)
            elif late_s := self._overdue_s(event):
                event.times_late += 1
                self._upset(_lateness(late_s), late_s=late_s)
            else:
                self._executor.stage(event.id)
        if not (event := self._event) or self.phases.now is not Phase.ACTING or event.starting:
            return
        if event.paused:  # a loss is foreseen, so the search must end even if the frames have
            found = self._lookout.stranded(self._out.now_s)
            if found and not (self._executor.is_committing or self._cannot_wait()):
                self._look(event, found, "the frames have stopped", self._executor.steps_to_come)
        elif self._executor.is_done:
            is_watched = event.is_followed and self._lookout.is_following(self._out.now_s)
            if self._readiness.is_stopping or not is_watched:
                self._close(event, event.result)
                self.phases.fire(Trigger.FINISHED)

    def _origin_s(self, event: Event, plan: Plan) -> float:
        """A plan that uses its window is late as a whole, as it was verified."""
        late_s = self._out.now_s - (event.origin_s + plan.steps[0].at_s)
        is_punctual = self._timing.is_punctual(late_s, self._readiness.conditions.clock_rate)
        return event.origin_s + (0.0 if is_punctual else late_s)

    def _overdue_s(self, event: Event) -> float | None:
        """A later step that is past its margin is verified anew, while that can be done."""
        late_s = self._out.now_s - self._executor.due_s
        can_ask = event.snapshot and event.result == "completed" and not self._readiness.not_armed
        if (
            can_ask
            and event.times_late <= _MOST_TIMES_LATE
            and self._timing.is_past_margin(late_s, self._readiness.conditions.clock_rate)
            and not (event.is_followed and self._cannot_wait())
        ):
            return late_s
        return None

    def committed(self, trouble: str | None) -> None:
        """The last moment before commands leave, so all is checked once more."""
        if not ((event := self._event) and (staged := self._executor.staged)):
            return
        if plan := event.starting:
            if self._may_start(event, plan, trouble):
                self._executor.send({})
                event.result = "completed" if plan.verdict == "act" else "best_effort"
                event.starting, event.times_late, event.undecided_s = None, 0, math.inf
                self._lookout.note_action(self._out.now_s)
        elif why := self._readiness.conditions.forbidden:
            self._executor.cancel(why)
        else:
            # It leaves even if the journal has failed: its plan is in there already, and half a
            # plan is worse than none.
            self._executor.send(barred := self._readiness.barred())
            if why := _barred_in(staged.step, barred):
                self._upset(why)

    def _may_start(self, event: Event, plan: Plan, journal_trouble: str | None) -> bool:
        """A first step leaves only whole, from the journal, and as punctual as was verified."""
        conditions, first = self._readiness.conditions, plan.steps[0]
        forbidden = conditions.forbidden or journal_trouble or conditions.broker_trouble
        barred = _barred_in(first, self._readiness.barred())
        late_s = self._out.now_s - (event.origin_s + first.at_s)
        is_in_time = self._timing.is_punctual(late_s - event.window_s, conditions.clock_rate)
        if is_in_time and not (forbidden or barred):
            return True
        why = forbidden or barred or _lateness(late_s)
        facts = {} if forbidden or barred else {"late_s": late_s}
        if self._executor.is_committing:
            self._executor.cancel(why)
        event.times_late += not (forbidden or barred)
        if forbidden or event.times_late > _MOST_TIMES_LATE:
            self._withhold(event, plan, why, **facts)
        else:
            event.too_late = plan.steps if plan.verdict == "act" else ()
            self._upset(why, **facts)
        return False

    def _withhold(self, event: Event, plan: Plan, why: str, **facts: float) -> None:
        self._out.record("withheld", event.id, reason=why, **facts)
        if (conditions := self._readiness.conditions).mode == "armed" and not conditions.has_rival:
            self._alarms.raise_("no_rescue", f"{plan.name}: the plan was not sent: {why}")
        elif conditions.mode == "armed":
            self._alarms.leave_to_rival(plan.name)
        self._fall_back(event, "withheld")

    def _fall_back(self, event: Event, result: str) -> None:
        """Starts nothing new. The last plan's releases are the best that are known."""
        event.result, event.starting, event.undecided_s = result, None, math.inf
        self._executor.keep_releases()

    def _abandon(self, event: Event) -> None:
        event.result = "abandoned"
        self._executor.schedule((), 0.0)

    def concluded(self, command: Command, outcome: Outcome) -> None:
        if self._executor.conclude(command, outcome) and not isinstance(outcome, Applied):
            self._upset(f"{command.device}: {outcome.note}")

    def _close(self, event: Event, result: str) -> None:
        self._chronicle.end(event, result, sorted(self._executor.ledger.owed))
        if event.is_followed:
            self._lookout.pause(self._out.now_s)
        self._event = None

    # Between inputs.

    def follow_planner(self) -> None:
        trigger = Trigger.DISARMED if self._readiness.not_armed else Trigger.ARMED
        if self.phases.allows(trigger):
            self.phases.fire(trigger)

    def survey(self) -> None:
        """Takes up what has changed in the conditions."""
        conditions, event = self._readiness.conditions, self._event
        troubled = conditions.device_troubles
        readings = {name: one for name, one in conditions.readings.items() if name not in troubled}
        if surprises := self._executor.observe(event.id if event else None, readings):
            self._upset(f"{surprises[0]} does not hold what was expected")
            self.tick()
        self.follow_planner()
        if self.phases.allows(Trigger.OFFSETS_FOUND) and not conditions.forbidden:
            self._release_offsets()
        if self._readiness.is_stopping and self.phases.allows(Trigger.STOP):
            self.phases.fire(Trigger.STOP)

    def _release_offsets(self) -> None:
        if request := self._recovery.request(
            self._executor.ledger, self._readiness.barred, self._readiness.point.site
        ):
            self._event = self._chronicle.open(None, self._out.now_s)
            self._chronicle.offsets_found(self._event, request.offsets)
            self.phases.fire(Trigger.OFFSETS_FOUND)
            self._asked, self._outdated = request, False
            self._out.put(request)


def _lateness(late_s: float) -> str:
    return f"a step would leave {late_s * 1e3:.1f} ms late"


def _barred_in(step: Step, barred: Mapping[str, str]) -> str | None:
    return next((f"{name}: {barred[name]}" for name in step.offsets if name in barred), None)
