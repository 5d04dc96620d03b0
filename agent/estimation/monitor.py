"""From frames to states, and to what they tell. The caller gives the frames and the time."""

import math
from collections import deque

import numpy as np

from agent.arrays import Bools
from agent.dynamics.batch import Trajectory
from agent.estimation.align import Aligner, FrameSet
from agent.estimation.channels import NO_FRAME, Channels, Phasors, Readings
from agent.estimation.detailed.estimator import History
from agent.estimation.detailed.observer import DetailedObserver
from agent.estimation.estimator import observer_of
from agent.estimation.findings import Finding, Unobservable
from agent.estimation.follower import LOST_S, Follower
from agent.estimation.observer import State
from agent.estimation.out_of_step import OutOfStep
from agent.estimation.timescale import Timescale
from agent.estimation.view import AnyObserver as AnyObserver
from agent.estimation.view import View
from agent.site.metering import Meter, place_meters
from agent.site.site import Site
from agent.site.snapshot import Snapshot
from agent.validation import listed
from drivers.pmu.data import DataFrame

KEPT_S = 30.0
_SILENT_S = 0.5  # by our clock, which also counts the frames' latency
_DEAD_S = 1.0
_LEAD_S = 0.5  # of readings, on which the estimate for a new case settles at once


class Monitor:
    def __init__(
        self,
        site: Site,
        history: History = lambda _: (),
        observer: AnyObserver | None = None,
        timescale: Timescale | None = None,
    ) -> None:
        settings, model = site.settings, site.model
        self._wired, self._history = place_meters(settings.pmu, model.layout), history
        self.timescale = timescale or Timescale(settings)
        self.aligner = Aligner(len(settings.pmu), settings.detection.wait_ms / 1e3)
        self._channels = Channels(self._wired, model.frequency_hz)
        self._view = self._view_of(site, observer or self.observer_for(site))
        self._lead: deque[Readings] = deque()
        self._states: deque[tuple[State, Follower]] = deque()
        self._troubles = dict.fromkeys(range(len(self.meters)), NO_FRAME)
        self._healthy_s, self._alive_s = np.full((2, len(self.meters)), -math.inf)
        self._now_s = self._used_s = self._heard_s = -math.inf  # by our clock

    def _view_of(self, site: Site, observer: AnyObserver) -> View:
        return View(site, observer, self._wired, self._history, self._explained)

    @property
    def meters(self) -> tuple[Meter, ...]:
        return self._view.meters

    @property
    def out_of_step(self) -> OutOfStep:
        return self._view.out_of_step

    @property
    def _follower(self) -> Follower:
        return self._view.follower

    def observer_for(self, site: Site) -> AnyObserver:
        """The slow part of a move to another operating point. It is safe in any thread."""
        meters = place_meters(site.settings.pmu, site.model.layout)
        if detailed := site.detailed:
            return DetailedObserver(detailed, meters)
        return observer_of(site, meters)

    @np.errstate(all="ignore")
    def use(self, site: Site, observer: AnyObserver) -> list[Finding]:
        """A case that is numbered differently should wait until `is_calm`."""
        if self._view.fits(site):
            self._follower.use(site, observer)
            return []
        old, self._view = self._view, self._view_of(site, observer)
        lead = [self._view.seen(readings) for readings in self._lead]
        findings = [found for readings in lead for found in self._view.step(readings)]
        self.out_of_step.inherit(old.out_of_step)
        if lead:
            healthy = self._all_but(list(lead[-1].troubles))
            self._healthy_s[healthy] = self._alive_s[healthy] = self._heard_s
        if old.follower.is_needed:
            return [Unobservable("the case changed during it")]
        return findings[-1:]

    def feed(self, stream: int, frame: DataFrame, now_s: float) -> list[Finding]:
        is_calm = not self._follower.is_needed
        scale_s = self.timescale.of_frame(stream, frame, now_s, is_calm=is_calm)
        self.aligner.add(stream, frame, now_s, scale_s)
        # If we were held up, the frames that a set waits for may be in the next socket.
        return self._take(self.aligner.release(now_s, overdue=False), now_s)

    @np.errstate(all="ignore")
    def measure(self, phasors: Phasors, now_s: float) -> list[Finding]:
        self._heard_s = now_s
        return self._step(self._channels.take(phasors), now_s)

    def poll(self, now_s: float) -> list[Finding]:
        """Call it at `aligner.deadline_s`, and a few times a second."""
        findings = self._take(self.aligner.release(now_s), now_s)
        follower = self._follower
        if follower.state and now_s - self._heard_s > _SILENT_S and follower.is_needed:
            findings += follower.give_up(follower.state.time_s, self.blind(now_s) or "")
        return findings

    @np.errstate(all="ignore")
    def _take(self, sets: list[FrameSet], now_s: float) -> list[Finding]:
        findings: list[Finding] = []
        for frames in sets:
            self._heard_s = now_s
            findings += self._step(self._channels.read(frames), now_s)
        return findings

    def _step(self, as_wired: Readings, now_s: float) -> list[Finding]:
        self._now_s, follower = now_s, self._follower
        self._lead.append(as_wired)
        while not 0 <= as_wired.time_s - self._lead[0].time_s <= _LEAD_S:
            self._lead.popleft()
        readings = self._view.seen(as_wired)
        screened = list(readings.troubles)
        findings = self._view.step(readings)
        if not follower.why_not and (state := follower.state):
            self._used_s = now_s
            self._keep(state)
        self._healthy_s[self._all_but(list(readings.troubles))] = now_s
        # In a swing it may be the model that does not fit, which is no fault of the PMU.
        ill = screened if follower.is_swinging else list(readings.troubles)
        self._alive_s[self._all_but(ill)] = now_s
        self._troubles |= readings.troubles
        return findings

    def _keep(self, state: State) -> None:
        self._states.append((state, self._follower))
        while not 0 <= state.time_s - self._states[0][0].time_s <= KEPT_S:
            self._states.popleft()

    def _all_but(self, meters: list[int]) -> Bools:
        others = np.ones(len(self.meters), bool)
        others[meters] = False
        return others

    def dead_stations(self, now_s: float) -> str | None:
        """Those that have given nothing usable for a while, each with the cause."""
        if not (dead := np.flatnonzero(self._alive_s < now_s - _DEAD_S).tolist()):
            return None
        causes = self.stations(now_s)
        names = dict.fromkeys(self.meters[k].table.name for k in dead)
        return listed(f"{name} ({causes[name]})" for name in names)

    def stations(self, now_s: float, patience_s: float = _SILENT_S) -> dict[str, str | None]:
        """By name: None if it is healthy, else why not. A lost frame or two is no illness."""
        found: dict[str, str | None] = {meter.table.name: None for meter in self.meters}
        is_silent = now_s - self._heard_s > _SILENT_S
        since_s = now_s - patience_s if patience_s else self._healthy_s.max()
        for k in np.flatnonzero(self._healthy_s < since_s).tolist():
            meter, cause = self.meters[k], NO_FRAME if is_silent else self._troubles[k]
            if cause == NO_FRAME:
                cause = self.aligner.troubles.get(meter.stream, cause)
            found[meter.table.name] = cause
        return found

    def _with_stations(self, cause: str, now_s: float, patience_s: float) -> str:
        names = [name for name, trouble in self.stations(now_s, patience_s).items() if trouble]
        return f"{cause} (missing PMUs: {listed(names)})" if names else cause

    def _explained(self, cause: str) -> str:
        return self._with_stations(cause, self._now_s, 0.0)

    def blind(self, now_s: float) -> str | None:
        if now_s - self._heard_s > _SILENT_S:
            return self._with_stations("no frames come", now_s, _SILENT_S)
        if self._follower.why_not and (now_s - self._used_s > LOST_S or not self._follower.state):
            return self._with_stations(self._follower.why_not, now_s, LOST_S)
        return self._follower.objection

    def latest(self, now_s: float) -> Snapshot | None:
        state = self._follower.state
        if state is None or self._follower.in_fault or self.blind(now_s):
            return None
        return self._follower.snapshot(state)

    def is_swinging(self) -> bool:
        return self._follower.is_swinging

    def is_calm(self, now_s: float) -> bool:
        """Whether the estimate could start anew, and lose no event."""
        is_stirred = self._follower.is_needed or self.is_swinging()
        return not is_stirred or self.blind(now_s) is not None

    @property
    def why_split(self) -> str | None:
        return self._view.breakers.why_split

    def trace(self, from_s: float, to_s: float, at_s: float = math.inf) -> Trajectory:
        """Of the machines of the case that served at `at_s`."""
        earlier = (by for state, by in reversed(self._states) if state.time_s <= at_s)
        follower = next(earlier, self._follower)
        states = [s for s, by in self._states if by is follower and from_s <= s.time_s <= to_s]
        shape = len(states), len(follower.site.model.names)
        angle_rad = np.array([state.angle_rad for state in states]).reshape(shape)
        return Trajectory(
            np.array([state.time_s for state in states]),
            angle_rad - (follower.common_rad(states[0]) if states else 0.0),
            np.array([state.speed_rad_s for state in states]).reshape(shape),
        )
