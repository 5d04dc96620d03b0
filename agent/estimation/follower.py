"""What following a grid through its events takes, on either kind of model."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from datetime import UTC, datetime
from functools import lru_cache
from typing import Any

import numpy as np

from agent.arrays import Bools, Floats
from agent.estimation.breakers import Breakers
from agent.estimation.channels import Readings
from agent.estimation.estimator import Dips
from agent.estimation.findings import Finding, Unobservable
from agent.estimation.observer import State, UnobservableError
from agent.site.site import Site
from agent.site.snapshot import Snapshot

BRIDGED_S = 0.085  # the longest gap across which a fault is followed
LOST_S = 0.25  # after such a gap the estimate starts anew
LONGEST_FAULT_S = 1.0


@lru_cache(1)
def _name_of(second: int) -> str:
    return datetime.fromtimestamp(second, UTC).strftime("pmu-%Y%m%d-%H%M%S")


class Follower(ABC):
    """`explained` adds the PMUs that are missing to a cause."""

    estimator: Any

    def __init__(self, breakers: Breakers, dips: Dips, explained: Callable[[str], str]) -> None:
        self.why_not = "no frames come"  # why the last readings gave no state
        self._breakers, self._dips, self._explained = breakers, dips, explained
        self._has_unread_dip = self._has_unread_trip = False
        self._alarmed_s = -math.inf

    @property
    def state(self) -> State | None:
        state: State | None = self.estimator.state
        return state

    @property
    def site(self) -> Site:
        site: Site = self.estimator.site
        return site

    @property
    def objection(self) -> str | None:
        objection: str | None = self.estimator.objection
        return objection

    @property
    def in_fault(self) -> bool:
        """Whether one has been seen to begin, and its end has not been told."""
        return self._has_unread_dip or self._is_following_a_fault

    def step(self, readings: Readings) -> list[Finding]:
        time_s, state, findings = readings.time_s, self.state, []
        volts = np.abs(readings.voltage_pu)
        fallen, buses = self._dips.find(volts)
        self._has_unread_trip |= self._breakers.update(readings)
        gap_s = time_s - state.time_s if state else math.inf
        if not 0 < gap_s <= BRIDGED_S:
            self._has_unread_dip |= buses > 1 or (self._has_unread_trip and gap_s < math.inf)
            self._dips.remember(volts)
            if self.in_fault or (self.is_needed and not 0 < gap_s <= LOST_S):
                cause = self.why_not or f"frames are missing for {gap_s * 1e3:.0f} ms"
                findings += self.give_up(time_s, self._explained(cause))
            elif not 0 < gap_s <= LOST_S:
                self.estimator.reset()
            fallen, buses, self._has_unread_trip = np.zeros_like(fallen), 0, False
        try:
            state = self._estimate(readings, fallen, buses)
        except UnobservableError as error:
            self.why_not = str(error)
            self._has_unread_dip |= buses > 1
        else:
            self.why_not, self._has_unread_dip = "", False
            self._dips.remember(np.abs(readings.voltage_pu))
            findings += self._follow(state, buses)
            self._has_unread_trip = False
        return findings

    def give_up(self, time_s: float, reason: str) -> list[Finding]:
        self._has_unread_dip = False
        self._forget(time_s)
        return self._alarm(time_s, reason)

    def _alarm(self, time_s: float, reason: str) -> list[Finding]:
        is_new, self._alarmed_s = abs(time_s - self._alarmed_s) > LONGEST_FAULT_S, time_s
        return [Unobservable(reason)] if is_new else []

    def angles_rad(self, readings: Readings) -> Floats | None:
        """The best that is known of the nodes' angles, after a step on these readings."""
        return None if self.why_not or not self.state else self.state.angle_rad

    def _bus_number(self, index: int | None) -> int | None:
        return None if index is None else list(self.site.model.bus_index)[index]

    def common_rad(self, state: State) -> float:
        """Off nominal frequency all angles run away together, which costs precision."""
        return 0.0 if state.detail else float((state.angle_rad - self.site.model.rest_rad).mean())

    def snapshot(self, state: State) -> Snapshot:
        second, micros = divmod(round(state.time_s * 1e6), 1_000_000)
        return Snapshot(
            f"{_name_of(second)}.{micros // 1000:03}",
            state.time_s,
            self._breakers.open_branches,
            self.site.model.names,
            state.angle_rad - self.common_rad(state),
            state.speed_rad_s.copy(),
            state.detail,
        )

    @property
    @abstractmethod
    def _is_following_a_fault(self) -> bool: ...

    @property
    @abstractmethod
    def is_needed(self) -> bool:
        """Whether to lose the estimate now would be to lose an event."""

    @property
    @abstractmethod
    def is_swinging(self) -> bool: ...

    @abstractmethod
    def use(self, site: Site, observer: Any) -> None:
        """Moves to another operating point."""

    @abstractmethod
    def _estimate(self, readings: Readings, fallen: Bools, buses: int) -> State:
        """Raises UnobservableError."""

    @abstractmethod
    def _follow(self, state: State, buses: int) -> list[Finding]: ...

    @abstractmethod
    def _forget(self, time_s: float) -> None: ...
