"""The grid's state from one set of readings to the next, and whether a fault is on."""

import math
from collections import deque
from collections.abc import Sequence
from functools import reduce

import numpy as np

from agent.arrays import Bools, Floats
from agent.estimation.buses import BusObserver
from agent.estimation.channels import Readings
from agent.estimation.machines import MachineObserver
from agent.estimation.network import Switching
from agent.estimation.observer import FrameContext, Observer, State, UnobservableError
from agent.estimation.rotors import Rotors, wrapped
from agent.models.ac import AcModel
from agent.site.metering import Meter
from agent.site.site import Site
from agent.validation import listed

STIRRED_S = 10.0  # after a fault or a swing: as long as a plan's offsets and their wake may last
_LOCKING_S = 0.3
_BLENDED = 3  # the frames over which a PMU's window may spread a step
_SWINGING_RAD_S = 1.0
_FURTHEST_RAD = math.radians(30)
_AUDIT_S = 0.25


def observer_of(site: Site, meters: Sequence[Meter]) -> Observer:
    """Factors the network, which is slow on a large grid."""
    model = site.model
    return (
        MachineObserver(model, meters) if isinstance(model, AcModel) else BusObserver(model, meters)
    )


class Dips:
    """Sudden falls of the measured voltages. They need no model, so they are seen when blind."""

    def __init__(self, meters: Sequence[Meter], dip_pu: float) -> None:
        self._bus, self._dip_pu = np.array([meter.bus for meter in meters]), dip_pu
        self._recent_pu: deque[Floats] = deque([np.full(len(meters), np.nan)], _BLENDED)

    def find(self, volts: Floats) -> tuple[Bools, int]:
        """The meters that fell as for a fault, and how many buses bear them out."""
        fall_pu = reduce(np.fmax, self._recent_pu) - volts
        fallen = fall_pu > 0.7 * self._dip_pu
        return fallen, len(set(self._bus[fall_pu > 0.3 * self._dip_pu])) if fallen.any() else 0

    def remember(self, volts: Floats) -> None:
        self._recent_pu.append(volts)


class Estimator:
    def __init__(self, site: Site, observer: Observer) -> None:
        self.site, self.observer = site, observer
        self._dip_pu = site.settings.detection.dip_pu
        self._stirred_s = -math.inf
        self.reset()

    def reset(self) -> None:
        self.state: State | None = None
        self.faulted = False
        self.objection: str | None = "the estimate is settling"
        self._rotors: Rotors | None = None
        self._recent_dips_pu: deque[Floats] = deque(maxlen=_BLENDED)
        self._audit_at_s = math.inf

    def is_stirred(self, time_s: float) -> bool:
        return time_s - self._stirred_s < STIRRED_S

    def stir(self, time_s: float) -> None:
        self._stirred_s = time_s

    def update(self, readings: Readings, switching: Switching, fallen: Bools, buses: int) -> State:
        """Raises UnobservableError, and then keeps its last state."""
        time_s, rotors, model = readings.time_s, self._rotors, self.site.model
        stirred = self.is_stirred(time_s)
        now = FrameContext(
            time_s - rotors.time_s if rotors else 0.0,
            rotors.expected_rad(time_s) if rotors else None,
            switching,
            fallen,
            self.faulted or buses > 1,
            stirred,
        )
        faulted = self._is_faulted(self.observer.look(readings, now), bool(fallen.any()))
        seen, heavy = self.observer.observe(faulted=faulted), self.observer.rotors
        if rotors is None:
            rotors = self._rotors = Rotors(model.inertia[heavy], model.damping[heavy], time_s, seen)
            self._audit_at_s = time_s + _LOCKING_S
        else:
            rotors.update(time_s, seen, jumped=faulted != self.faulted, stirred=stirred)
        is_calm = not (faulted or self.faulted or stirred)
        if self.state is None or is_calm:
            self._unwind(rotors)
        speed_rad_s = np.zeros(len(model.names))
        speed_rad_s[heavy] = rotors.state[1]
        angle_rad = self.observer.angles_rad(rotors.state[0], stirred=not is_calm)
        swings = not self.objection and rotors.spread_rad_s > _SWINGING_RAD_S
        if not faulted and (self.faulted or swings):
            self.stir(time_s)
        self.faulted, self.state = faulted, State(time_s, angle_rad, speed_rad_s)
        if faulted:  # its swing may carry a grid that is far from the model through it
            self._audit_at_s = time_s + _AUDIT_S
        elif time_s >= self._audit_at_s and (self.objection or is_calm):
            self._audit_at_s = time_s + _AUDIT_S
            self.objection = self.observer.audit() or self._far_from_rest(angle_rad)
        return self.state

    def _is_faulted(self, dips_pu: Floats, has_fallen: bool) -> bool:
        heard = ~np.isnan(dips_pu)
        if self.faulted:
            # Beyond a series capacitor, a fault can raise a voltage.
            dip_pu = float(np.abs(dips_pu[heard]).max())
            # At the same meters: the loss of the nearest must not look like a clearing.
            before_pu = float(np.fmax.reduce(np.array(self._recent_dips_pu)[:, heard], None))
            if not (heard.all() or before_pu > self._dip_pu / 2):
                raise UnobservableError("the PMUs that see the fault are missing")
            # A swing can shrink a fault's dip too, but only its clearing does so at once.
            faulted = dip_pu >= (0.6 if dip_pu < self._dip_pu / 2 else 0.3) * before_pu
        else:
            dip_pu = float(dips_pu[heard].max(initial=0))
            faulted = has_fallen and dip_pu >= self._dip_pu and self._rotors is not None
            if not faulted and dip_pu > max(2 * self._dip_pu, 0.2):
                raise UnobservableError("the voltages are far below what the grid's model gives")
        self._recent_dips_pu.append(np.abs(dips_pu))
        return faulted

    def _departure_rad(self, angle_rad: Floats, rest_rad: Floats) -> Floats:
        away_rad = angle_rad - rest_rad
        return wrapped(away_rad - np.angle(np.exp(1j * away_rad).sum()))

    def _unwind(self, rotors: Rotors) -> None:
        """Puts each rotor of a calm grid in the turn that the model has it in."""
        away_rad = rotors.state[0] - self.site.model.rest_rad[self.observer.rotors]
        if len(away_rad) and np.ptp(away_rad) > math.pi:
            near_rad = self._departure_rad(away_rad, np.zeros(1))
            rotors.turn(near_rad - near_rad[0] + away_rad[0] - away_rad)

    def _far_from_rest(self, angle_rad: Floats) -> str | None:
        model = self.site.model
        far = np.abs(self._departure_rad(angle_rad, model.rest_rad)) > _FURTHEST_RAD
        if not far.any():
            return None
        names = listed(np.array(model.names)[far])
        return f"the angle of {names} is over 30° from the prepared operating point"
