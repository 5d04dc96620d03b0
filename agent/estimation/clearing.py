"""Follows a classical model through a fault, and tells its state once that is cleared."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from agent.arrays import Bools, Floats
from agent.estimation.breakers import Breakers
from agent.estimation.channels import Readings
from agent.estimation.estimator import Dips, Estimator
from agent.estimation.findings import Cleared, Finding, Unobservable
from agent.estimation.follower import BRIDGED_S, LONGEST_FAULT_S, LOST_S, Follower
from agent.estimation.observer import Observer, State, UnobservableError
from agent.site.site import Site
from agent.validation import listed

_AFTERMATH_S = 1.0  # a branch that opens so soon after a fault is part of its clearing


@dataclass
class _Fault:
    began_s: float
    buses: int  # that saw it begin
    frames: int = 0
    cleared_s: float = math.inf
    told: bool = False


class ClassicalFollower(Follower):
    estimator: Estimator

    def __init__(
        self,
        site: Site,
        observer: Observer,
        breakers: Breakers,
        dips: Dips,
        explained: Callable[[str], str],
    ) -> None:
        super().__init__(breakers, dips, explained)
        self.estimator = Estimator(site, observer)
        self._fault: _Fault | None = None

    @property
    def _is_following_a_fault(self) -> bool:
        return bool(self._fault and not self._fault.told)

    @property
    def is_needed(self) -> bool:
        return self.in_fault

    @property
    def is_swinging(self) -> bool:
        estimator, state = self.estimator, self.state
        return state is not None and (estimator.faulted or estimator.is_stirred(state.time_s))

    def use(self, site: Site, observer: Observer) -> None:
        observer.inherit(self.estimator.observer)
        self.estimator.site, self.estimator.observer = site, observer
        self._breakers.use(site)

    def angles_rad(self, readings: Readings) -> Floats | None:
        # A trip ends the estimate, just when a machine with no PMU is likeliest to slip.
        if self.why_not and not self._breakers.why_split:
            return self.estimator.observer.unmetered_rad(readings, self._breakers.switching)
        return super().angles_rad(readings)

    def _estimate(self, readings: Readings, fallen: Bools, buses: int) -> State:
        if self._breakers.why_split:
            raise UnobservableError(self._breakers.why_split)
        return self.estimator.update(readings, self._breakers.switching, fallen, buses)

    def _forget(self, time_s: float) -> None:
        self._fault = None
        self.estimator.reset()
        self.estimator.stir(time_s)

    def _follow(self, state: State, buses: int) -> list[Finding]:
        estimator, fault, time_s = self.estimator, self._fault, state.time_s
        if estimator.faulted:
            if fault is None or fault.cleared_s < time_s:
                fault = self._fault = _Fault(time_s, buses)
            fault.frames += 1
            if time_s - fault.began_s > LONGEST_FAULT_S:
                return self.give_up(time_s, f"it is not cleared after {LONGEST_FAULT_S:g} s")
            return []
        if fault is None:
            return []
        if fault.cleared_s > time_s:
            fault.cleared_s = time_s
            if not estimator.observer.corroborated(fault.buses, fault.frames):
                self._fault = None
                estimator.reset()  # it has been fed a power that never flowed
                return []
        if time_s - fault.cleared_s > _AFTERMATH_S:
            self._fault = None
        elif self._has_unread_trip or not fault.told:
            return self._conclude(fault, state)
        return []

    def _conclude(self, fault: _Fault, state: State) -> list[Finding]:
        estimator, waited_s = self.estimator, state.time_s - fault.cleared_s
        settle_s = estimator.site.settings.detection.settle_ms / 1e3
        is_due = self._breakers.unheard(state.time_s, fault.began_s - LOST_S)
        if waited_s < settle_s - 1e-3 or (is_due and waited_s < BRIDGED_S):
            return []
        fault.told = True
        bus = self._bus_number(estimator.observer.fault_bus())
        unheard = self._breakers.unheard(fault.cleared_s)
        if doubtful := [one for one in unheard if bus in (None, one.from_bus, one.to_bus)]:
            return [Unobservable(f"no PMU says whether branch {listed(doubtful)} has opened")]
        if cause := estimator.objection or estimator.observer.why_unsure():
            estimator.reset()
            self._fault = None
            return [Unobservable(cause)]
        return [Cleared(self.snapshot(state), bus)]
