"""What the simulators of both models take and give. A lane is one trajectory of a batch."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from agent.arrays import Floats, Ints
from agent.models.actuators import Actuator


@dataclass(frozen=True, eq=False)
class Ramps:
    """Offsets over time. Row r moves its actuator by `change[r, lane]`, in the site's units,
    linearly over that actuator's ramp time from `start_s[r, lane]`.

    Rows add up. A start includes the device's delay, and may lie before time zero.
    """

    actuator: Ints
    start_s: Floats
    change: Floats


class RampTimes:
    def __init__(self, actuators: Sequence[Actuator]) -> None:
        self.down_s, self.up_s = (
            np.array([actuator.ramp_for_s(way) for actuator in actuators], float) for way in (-1, 1)
        )
        self._differ = self.down_s != self.up_s

    def of(self, ramps: Ramps) -> tuple[Ramps, Floats]:
        """The same ramps, with a row for each way where the times differ, and each row's time."""
        actuator, two_way = ramps.actuator, self._differ[ramps.actuator]
        if not two_way.any():
            return ramps, self.down_s[actuator]
        up = np.maximum(ramps.change, 0) * two_way[:, None]
        parted = Ramps(
            np.append(actuator, actuator[two_way]),
            np.vstack([ramps.start_s, ramps.start_s[two_way]]),
            np.vstack([ramps.change - up, up[two_way]]),
        )
        return parted, np.append(self.down_s[actuator], self.up_s[actuator[two_way]])


def no_ramps(lanes: int) -> Ramps:
    return Ramps(np.empty(0, np.int64), np.empty((0, lanes)), np.empty((0, lanes)))


@dataclass(frozen=True, eq=False)
class Outcomes:
    """One value for each lane."""

    lost_at_s: Floats  # when synchronism was lost; infinite where it held
    swing_rad: Floats  # the largest drift from the pre-event angle differences, until then
    lowest_hz: Floats  # the least inertia-weighted frequency, off nominal, until then

    def __getitem__(self, lanes: slice | Ints) -> "Outcomes":
        return Outcomes(self.lost_at_s[lanes], self.swing_rad[lanes], self.lowest_hz[lanes])

    def ungoverned(self, until_s: float, ahead_s: float) -> "Outcomes":
        """With the frequency falling for `ahead_s` more, as fast as it has on average."""
        lowest_hz = self.lowest_hz + np.minimum(self.lowest_hz, 0) * (ahead_s / until_s)
        return Outcomes(self.lost_at_s, self.swing_rad, lowest_hz)


@dataclass(frozen=True, eq=False)
class Trajectory:
    time_s: Floats
    angle_rad: Floats  # times by nodes
    speed_rad_s: Floats


@dataclass(frozen=True, eq=False)
class Simulation(Trajectory):
    end_state: Floats  # from which to go on
