"""The detailed state from one set of readings to the next: averaged in calm, and else tracked."""

import cmath
import math
from collections.abc import Callable, Sequence

import numpy as np

from agent.arrays import Complexes, Floats
from agent.design.plan import Step, standing_offsets
from agent.estimation.channels import Readings
from agent.estimation.detailed.calm import Calm
from agent.estimation.detailed.network_events import NetworkEvents
from agent.estimation.detailed.observer import DetailedObserver
from agent.estimation.detailed.seen import Offsets, Seen
from agent.estimation.detailed.tracker import Tracker, rehearse
from agent.estimation.network import Switching
from agent.estimation.observer import State, UnobservableError
from agent.estimation.rotors import wrapped
from agent.models.actuators.delivery import delivered
from agent.site.detailed_state import DetailedState
from agent.site.site import Site
from agent.validation import listed

History = Callable[[float], Sequence[Step]]  # the commands sent, timed from a given instant

_SETTLING = "the estimate is settling"
_LOCKING_S, _AUDIT_S = 0.3, 0.25
_LEAST_SEEN = 0.25  # of the generation
_FAINT_SHARE = 0.25  # of the jump in a current that ends calm, where a machine has no PMU
_FURTHEST_RAD = math.radians(30)
_SETTLED_RAD_S, _SETTLED_S = 0.25, 2.0


class DetailedEstimator:
    def __init__(self, site: Site, observer: DetailedObserver, history: History) -> None:
        self.site, self.observer, self._history = site, observer, history
        self._actuators = {actuator.id: actuator for actuator in site.actuators}
        self.events = NetworkEvents(len(observer.model.units), site.settings.detection.dip_pu)
        self._stirred_s = -math.inf
        self.reset()
        rehearse(observer)

    def reset(self) -> None:
        self.state: State | None = None
        self.objection: str | None = _SETTLING
        self.events.fault = None
        self._calm: Calm | None = None
        self._tracker: Tracker | None = None
        self._switching: Switching | None = None
        self._audit_at_s = math.inf

    def use(self, site: Site, observer: DetailedObserver) -> None:
        """In calm alone. The new point has the load that has come or gone."""
        self.site, self.observer, self._switching = site, observer, None
        self._actuators = {actuator.id: actuator for actuator in site.actuators}
        self.events.shunts.clear()

    @property
    def is_tracking(self) -> bool:
        return self._tracker is not None

    def update(self, readings: Readings, switching: Switching) -> State:
        """Raises UnobservableError, and then keeps its last state."""
        observer, time_s = self.observer, readings.time_s
        phasors_pu = np.array([readings.voltage_pu, readings.current_pu]).take(observer.meters, 1)
        noise = readings.noise[observer.meters]
        self._check_coverage(phasors_pu)
        before = switching if self._switching is None else self._switching
        if (calm := self._calm) is None:
            calm = self._settle(time_s, phasors_pu)
            self._audit_at_s = time_s + _LOCKING_S
        elif not (self._tracker or self.objection) and (
            switching != before or calm.has_jumped(time_s, phasors_pu, noise)
        ):
            self.events.begin(is_late=switching == before and calm.has_crept(time_s, phasors_pu))
            self._tracker, self._stirred_s = self._begin(calm, noise, before), time_s
        elif self.objection == _SETTLING and calm.is_swinging(time_s, phasors_pu, noise):
            # A filter that began from these phasors would take the swing for a steady state.
            self._audit_at_s = time_s + _SETTLED_S
        self._switching = switching
        if tracker := self._tracker:
            voltage_pu, current_pu = phasors_pu * cmath.exp(-1j * calm.phase_at(time_s))
            steps = self._history(time_s)
            offsets = self._offsets(steps, time_s - tracker.time_s)
            tracker.update(Seen(time_s, voltage_pu, current_pu, noise, switching, offsets))
            if len(tracker.rejected):
                cause = "its voltage and current do not fit its machine"
                readings.reject(observer.meters[tracker.rejected], cause)
            self.state = self._tracked(tracker, switching)
            if self.events.was_switching(time_s):
                self.events.fault = None
                calm = self._settle(time_s, phasors_pu)
                self.state = State(time_s, self._calm_rad(calm), 0 * tracker.speed_rad_s)
            elif self._has_settled(tracker, self._has_offsets(steps)):
                self._settle(time_s, phasors_pu)
            return self.state
        calm.add(time_s, phasors_pu)
        if time_s >= self._audit_at_s:
            self._audit_at_s, self.objection = time_s + _AUDIT_S, self._audit(calm)
        self.state = State(
            time_s, self._calm_rad(calm), np.full(len(observer.weight), calm.speed_rad_s)
        )
        return self.state

    def _check_coverage(self, phasors_pu: Complexes) -> None:
        if self.observer.output_share @ ~np.isnan(phasors_pu[0] + phasors_pu[1]) < _LEAST_SEEN:
            raise UnobservableError(f"the PMUs measure under {_LEAST_SEEN:.0%} of the generation")

    def _settle(self, time_s: float, phasors_pu: Complexes) -> Calm:
        observer, speed_rad_s = self.observer, 0.0
        if self._tracker and self._calm:  # after a trip, the grid settles off nominal
            weight = observer.weight * (1 - self.events.off[: len(observer.weight)])
            mean_rad_s = float(self._tracker.speed_rad_s @ weight / (weight.sum() or 1))
            speed_rad_s = self._calm.speed_rad_s + mean_rad_s
        self._tracker = None
        is_whole = len(observer.machines) == len(observer.weight)
        scale_pu = observer.rating_pu * (1.0 if is_whole else _FAINT_SHARE)
        self._calm = Calm(time_s, 0.0, observer.rest_pu, scale_pu)
        self._calm.add(time_s, phasors_pu)
        self._calm.speed_rad_s = speed_rad_s
        return self._calm

    def _offsets(self, steps: Sequence[Step], span_s: float) -> Offsets:
        if not (commands := [(-s.at_s, *one) for s in steps for one in s.offsets.items()]):
            return Offsets({}, {}, {})
        now, midway, ordered = (
            delivered(
                self._actuators, ((age_s + later_s, name, to) for age_s, name, to in commands)
            )
            for later_s in (0.0, -span_s / 2, math.inf)
        )
        return Offsets(now, midway, ordered)

    def _has_offsets(self, steps: Sequence[Step]) -> bool:
        """That have yet to go back."""
        return not all(self._actuators[name].latches for name in standing_offsets(steps))

    def _begin(self, calm: Calm, noise: Floats, switching: Switching) -> Tracker:
        voltage_pu, current_pu = np.where(calm.is_heard, calm.mean_pu, np.nan)
        offsets = self._offsets(self._history(calm.time_s), 0.0)
        before = Seen(calm.time_s, voltage_pu, current_pu, calm.doubt(noise), switching, offsets)
        return Tracker(self.observer, before, self.events)

    def _tracked(self, tracker: Tracker, switching: Switching) -> State:
        model, kalman = self.observer.model, tracker.kalman
        if not math.isfinite(kalman.state.sum()):
            self.reset()
            raise UnobservableError("the estimate has diverged")
        nominal_rad_s, names = (
            math.tau * model.classical.frequency_hz,
            model.classical.branch_index.names,
        )
        detail = DetailedState(
            model.layout,
            kalman.state.copy(),
            np.where(self.events.off[: len(tracker.speed_rad_s)] < 1, kalman.speed_error_pu, 0)
            * nominal_rad_s,
            self.events.tripped,
            tuple(self.events.shunts.items()),
            tuple(names[k] for k, closed in sorted(switching) if closed),
        )
        angle_rad = kalman.state[model.angle_rows] + model.layout.shift_rad
        return State(tracker.time_s, angle_rad, tracker.speed_rad_s, detail)

    def _has_settled(self, tracker: Tracker, has_offsets: bool) -> bool:
        speeds = tracker.speed_rad_s[self.events.off[: len(self.observer.weight)] < 1].tolist() or [
            0.0
        ]
        if has_offsets or self.events.fault or max(speeds) - min(speeds) > _SETTLED_RAD_S:
            self._stirred_s = tracker.time_s
        return tracker.time_s - self._stirred_s > _SETTLED_S

    def _calm_rad(self, calm: Calm) -> Floats:
        """Each machine's angle, as far as its terminal shows that it has moved."""
        observer = self.observer
        moved = (calm.mean_pu[0] / observer.rest_pu[0])[observer.meter_of]
        angle_rad = observer.model.classical.rest_rad.copy()
        angle_rad[observer.machines] += np.arctan2(moved.imag, moved.real)
        return angle_rad

    def _audit(self, calm: Calm) -> str | None:
        """Why a calm grid's readings cannot be those of the model, if they cannot."""
        observer, classical = self.observer, self.observer.model.classical
        machines, (voltage_pu, current_pu) = observer.machines, calm.mean_pu[:, observer.meter_of]
        armed_pu, power_pu = (
            observer.prior.power_pu[machines].real,
            (voltage_pu * current_pu.conj()).real,
        )
        is_loaded = (np.abs(armed_pu) > 0.1 * observer.prior.rating_pu[machines]) & (
            self.events.off[machines] < 1
        )
        away_rad = wrapped(self._calm_rad(calm) - classical.rest_rad)[machines]
        for is_wrong, cause in (
            (
                is_loaded & (np.abs(current_pu) < 0.02 * np.abs(armed_pu)),
                "machine {} carries no current, and may have tripped",
            ),
            (
                is_loaded & (power_pu * armed_pu < -0.25 * armed_pu**2),
                "the power of machine {} flows backwards: check the current's polarity",
            ),
            (
                is_loaded & (np.abs(np.abs(voltage_pu) - 1) > 0.25),
                "the voltage of machine {} is far from 1 p.u.: check `base_kv`",
            ),
            (
                is_loaded & (np.abs(away_rad) > _FURTHEST_RAD),
                "the angle of {} is over 30° from the prepared operating point",
            ),
        ):
            if is_wrong.any():
                return cause.format(listed(np.array(classical.names)[machines[is_wrong]]))
        return None
