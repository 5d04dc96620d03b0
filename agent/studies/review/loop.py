"""One contingency with the scheme's own core in the loop."""

import math
import zlib
from dataclasses import dataclass, replace

import numpy as np

from agent.design.arming import arm
from agent.design.emergency import HORIZON_S
from agent.design.plan import Step, peak_offsets
from agent.estimation.channels import Phasors
from agent.estimation.detailed.observer import DetailedObserver
from agent.estimation.findings import Cleared
from agent.scheme.outputs import Alarm, Output, Send
from agent.site.site import Site
from agent.studies.faults import Fault
from agent.studies.lock_step import LockStep
from agent.studies.review.findings import Course, Outcome, Run
from agent.studies.review.grid import Contingency, StudyGrid, watched_s
from agent.studies.review.setting import ReviewOptions

NOISE_TVE = 0.005  # the most, of each phasor
WARNING_S = 0.1  # an alarm counts if it comes this long before the slip
FOLLOWED_S = 1.0  # the least for which a shortened run is in closed loop, after the clearing
_LONGEST_S = 40.0
_QUIET_S = 1.0
_CHECK_S = 0.25
_CLEARED_S = 1e6  # the scheme's time of every clearing
_STABILITY_ALARMS = {"no_rescue", "refused", "out_of_step"}


@dataclass(frozen=True)
class Failure:
    device: str | None = None  # confirms every command, and does nothing
    pmu: str | None = None  # has sent nothing since before the fault


def _holds(course: Course, limit_hz: float) -> bool:
    return course.lost_at_s is None and course.frequency_drop_hz <= limit_hz


def outcome_of(
    alone: Course, course: Course, limit_hz: float, has_sent: bool, alarm_s: float
) -> Outcome:
    if _holds(course, limit_hz):
        if not has_sent:
            return "left_alone"
        return "needless" if alone.lost_at_s is None else "rescued"
    if course.lost_at_s is None:
        has_sunk = course.frequency_drop_hz > alone.frequency_drop_hz
        return "harmed" if alone.lost_at_s is None and has_sunk else "low_frequency"
    if alone.lost_at_s is None:
        return "harmed"
    return "lost_after_alarm" if alarm_s <= course.lost_at_s - WARNING_S else "lost_unwarned"


class ArmedScheme:
    def __init__(self, site: Site, options: ReviewOptions) -> None:
        self.site, self.options = site, options
        self.grid, self.arming = StudyGrid(site), arm(site)
        is_followed = site.detailed and self.grid.meters
        self.observer = DetailedObserver(self.grid.model, self.grid.meters) if is_followed else None

    def run(
        self, fault: Fault, clearing_s: float, failure: Failure, *, shortened: bool = False
    ) -> Run:
        """A `shortened` run leaves the loop once the steps sent and planned hold the grid."""
        return _Loop(self, fault, clearing_s, failure).run(shortened and not self.options.thorough)


class _Loop:
    """Its times count from the clearing."""

    def __init__(
        self, armed: ArmedScheme, fault: Fault, clearing_s: float, failure: Failure
    ) -> None:
        self._armed, self._fault, self._failure = armed, fault, failure
        self._plant = Contingency(armed.grid, fault, clearing_s)
        self._sent: list[Step] = []
        self._alarm_s, self._was_ready = math.inf, True
        self._judged: tuple[list[Step], Course] | None = None
        self._latency_s = armed.options.latency_ms / 1e3
        start_s = _CLEARED_S - clearing_s - 2 * _QUIET_S
        self._shell = LockStep(armed.site, armed.arming, start_s, self._watch, armed.observer)

    def run(self, shortened: bool) -> Run:
        if self._armed.grid.meters:
            self._follow_frames(shortened)
        else:
            snapshot = self._plant.snapshot(_CLEARED_S)
            self._shell.step(_CLEARED_S + self._latency_s, Cleared(snapshot, self._fault.bus))
            while not self._shell.scheme.is_at_rest and self._now_s < _LONGEST_S:
                self._shell.run_until(self._shell.now_s + _CHECK_S)
        steps = [*self._sent, *self._planned()]
        course, alone = self._course(steps), self._plant.course((), watched_s(steps))
        return Run(
            outcome_of(alone, course, self._limit_hz, bool(self._sent), self._alarm_s),
            course,
            alone,
            peak_offsets(steps),
            round(self._sent[0].at_s, 4) if self._sent else None,
            round(self._alarm_s, 4) if self._alarm_s < math.inf else None,
            self._was_ready,
        )

    @property
    def _now_s(self) -> float:
        return self._shell.now_s - _CLEARED_S

    def _follow_frames(self, shortened: bool) -> None:
        shell, plant, period_s = self._shell, self._plant, 1 / self._armed.options.rate_hz
        # One noise for all runs of a fault, so that they differ only by what has failed.
        random = np.random.default_rng(zlib.crc32(repr(replace(self._fault, name="")).encode()))
        meters, check_s = self._armed.grid.meters, FOLLOWED_S
        is_dead = np.array([meter.table.name == self._failure.pmu for meter in meters])
        dead_contacts = np.repeat(is_dead, [len(meter.branches) for meter in meters])
        for exact, drift_rad in plant.frames(period_s, _QUIET_S):
            time_s, (size, turn) = exact.time_s, random.random((2, 2, len(meters)))
            error = np.where(is_dead, np.nan, 1 + NOISE_TVE * size * np.exp(1j * math.tau * turn))
            contacts = np.where(dead_contacts, np.nan, exact.contacts)
            phasors = exact.voltage_pu * error[0], exact.current_pu * error[1], contacts
            arrival_s = _CLEARED_S + time_s + self._latency_s
            shell.step(arrival_s, Phasors(_CLEARED_S + time_s, *phasors))
            shell.run_until(arrival_s + period_s)
            if -period_s < time_s + plant.clearing_s < 0 and shell.scheme.readiness.alarm.unready:
                self._was_ready, self._alarm_s = False, min(self._alarm_s, time_s)
            # A machine that was tripped drifts too, so the drift only says when to ask.
            if not drift_rad < self._armed.grid.dynamics.limit_rad:
                lost_at_s = self._course(self._sent).lost_at_s
                if lost_at_s is not None and lost_at_s <= time_s:
                    return
            if time_s > _LONGEST_S:
                return
            is_starting = shell.scheme.controller.is_starting
            last_s = self._sent[-1].at_s if self._sent else 0.0
            if time_s >= check_s and not is_starting and (shortened or time_s > last_s + HORIZON_S):
                check_s = time_s + _CHECK_S
                if _holds(self._course([*self._sent, *self._planned()]), self._limit_hz):
                    return

    def _planned(self) -> list[Step]:
        steps = self._shell.scheme.executor.steps_to_come
        return [Step(max(step.at_s - _CLEARED_S, self._now_s), step.offsets) for step in steps]

    def _obeyed(self, steps: list[Step]) -> list[Step]:
        failed = self._failure.device
        return [Step(s.at_s, {d: u for d, u in s.offsets.items() if d != failed}) for s in steps]

    def _course(self, steps: list[Step]) -> Course:
        if self._judged is None or self._judged[0] != steps:
            self._judged = list(steps), self._plant.course(self._obeyed(steps), watched_s(steps))
        return self._judged[1]

    @property
    def _limit_hz(self) -> float:
        """The limit on the frequency is one for the scheme's actions."""
        limit_hz = self._armed.site.settings.limits.frequency_drop_hz
        return limit_hz if limit_hz and self._sent else math.inf

    def _watch(self, now_s: float, output: Output) -> None:
        if isinstance(output, Send) and output.commands:
            step = Step(now_s - _CLEARED_S, {one.device: one.offset for one in output.commands})
            self._sent.append(step)
            self._plant.steps += self._obeyed([step])
        elif isinstance(output, Alarm) and _STABILITY_ALARMS & output.reasons.keys():
            self._alarm_s = min(self._alarm_s, now_s - _CLEARED_S)
