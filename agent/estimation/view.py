"""The readings as one case sees them: all of the estimate that depends on its numbering."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from agent.design.plan import standing_offsets
from agent.estimation.breakers import Breakers
from agent.estimation.channels import Readings
from agent.estimation.clearing import ClassicalFollower
from agent.estimation.detailed.estimator import History
from agent.estimation.detailed.follower import DetailedFollower
from agent.estimation.detailed.observer import DetailedObserver
from agent.estimation.estimator import Dips
from agent.estimation.findings import Finding
from agent.estimation.follower import Follower
from agent.estimation.observer import Observer
from agent.estimation.out_of_step import OutOfStep
from agent.models.actuators import Quantity
from agent.site.measurement import BreakerSettings
from agent.site.metering import Meter, place_meters
from agent.site.site import Site

AnyObserver = Observer | DetailedObserver


class View:
    """`wired` is the meters as the streams are read. The case may lack the places of some."""

    def __init__(
        self,
        site: Site,
        observer: AnyObserver,
        wired: Sequence[Meter],
        history: History,
        explained: Callable[[str], str],
    ) -> None:
        settings = site.settings
        self.meters = meters = place_meters(settings.pmu, site.model.layout)
        self.breakers, self.out_of_step = Breakers(site, meters), OutOfStep(site, meters)
        shared = self.breakers, Dips(meters, settings.detection.dip_pu), explained
        self.follower: Follower = (
            DetailedFollower(site, observer, history, *shared)
            if isinstance(observer, DetailedObserver)
            else ClassicalFollower(site, observer, *shared)
        )
        self._shape, self._history = self._shape_of(site), history
        self._whole_trips = {  # by actuator: the offset that leaves no unit on, and the plant
            one.id: (round(one.armed_offset + 1 / effect.scale), effect.index)
            for one in site.actuators
            for effect in one.effects_on(Quantity.OUTAGE)
        }
        pairs = list(zip(wired, meters, strict=True))
        self._is_idle = [new.bus < 0 and (old.bus >= 0 or not new.branches) for old, new in pairs]
        unplaced = np.array([np.nan if meter.bus < 0 else 1.0 for meter in meters])
        self._current_gain = unplaced * [old.base_a / new.base_a for old, new in pairs]
        self._unplaced = unplaced
        self._has_contact = np.array([b for old, new in pairs for b in _kept(old, new)], bool)

    def _shape_of(self, site: Site) -> object:
        model = site.model
        units = [unit.name for unit in site.detailed.units] if site.detailed else []
        machines = model.names, model.inertia.tolist(), model.damping.tolist()
        return tuple(model.bus_index), model.branch_index.names, machines, units, model.base_mva

    def fits(self, site: Site) -> bool:
        """Whether all that has been learnt keeps its meaning on that site."""
        return self._shape_of(site) == self._shape

    def seen(self, readings: Readings) -> Readings:
        return Readings(
            readings.time_s,
            readings.voltage_pu * self._unplaced,
            readings.current_pu * self._current_gain,
            readings.rotor_rad * self._unplaced,
            readings.noise,
            readings.contacts[self._has_contact],
            {k: cause for k, cause in readings.troubles.items() if not self._is_idle[k]},
        )

    def step(self, readings: Readings) -> list[Finding]:
        """Takes what `seen` gives, and rejects in it what does not fit the grid."""
        follower = self.follower
        # The estimate may reject a slipping machine's meter, so the alarm takes them as they came.
        as_read = replace(
            readings,
            voltage_pu=readings.voltage_pu.copy(),
            current_pu=readings.current_pu.copy(),
            rotor_rad=readings.rotor_rad.copy(),
        )
        findings = follower.step(readings)
        state = None if follower.why_not else follower.state
        islands = self.breakers.islands.copy()
        islands[list(state.detail.tripped) if state and state.detail else []] = -1
        islands[self._tripped_whole()] = -1
        self.out_of_step.update(as_read, follower.angles_rad(as_read), islands)
        return findings

    def _tripped_whole(self) -> list[int]:
        """The plants that the scheme has taken off, whose shafts now run away."""
        if not (self._whole_trips and self.out_of_step.reads_shafts):
            return []
        # From time zero, since the ledger forgets what came before the time that it is given.
        offsets = standing_offsets(self._history(0.0))
        return [k for name, (whole, k) in self._whole_trips.items() if offsets.get(name) == whole]


def _kept(wired: Meter, meter: Meter) -> list[bool]:
    def key(one: BreakerSettings) -> object:
        return one.bit, one.branch.name.from_bus, one.branch.name.to_bus

    kept = set(map(key, meter.table.breakers))
    return [key(one) in kept for one in wired.table.breakers]
