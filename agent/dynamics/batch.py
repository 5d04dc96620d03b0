"""What the simulators of both models take and give. A lane is one trajectory of a batch."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from agent.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Ramps:
    """Offsets over time. Row r moves its actuator by `change[r, lane]`, in the site's units,
    linearly over that actuator's ramp time from `start_s[r, lane]`.

    Rows add up. A start includes the device's delay, and may lie before time zero.
    """

    actuator: Ints
    start_s: Floats
    change: Floats


def no_ramps(lanes: int) -> Ramps:
    return Ramps(np.empty(0, np.int64), np.empty((0, lanes)), np.empty((0, lanes)))


@dataclass(frozen=True, eq=False)
class Outcomes:
    """One value for each lane."""

    lost_at_s: Floats  # when synchronism was lost; infinite where it held
    swing_rad: Floats  # the largest drift from the pre-event angle differences, until then
    lowest_hz: Floats  # the least inertia-weighted frequency, off nominal, until then


@dataclass(frozen=True, eq=False)
class Trajectory:
    time_s: Floats
    angle_rad: Floats  # times by nodes
    speed_rad_s: Floats


class Simulator(Protocol):
    """One grid with its actuators, in one topology. Time zero is the snapshot's."""

    def run(
        self,
        angle_rad: Floats,
        speed_rad_s: Floats,
        ramps: Ramps,
        until_s: float,
        *,
        precise: bool,
        to_first_loss: bool = False,
    ) -> Outcomes:
        """The states are nodes by lanes. Only a `precise` run may verify a plan.

        With `to_first_loss`, one lost lane may end the others early.
        """
        ...

    def trace(
        self, angle_rad: Floats, speed_rad_s: Floats, ramps: Ramps, until_s: float
    ) -> Trajectory:
        """One precise trajectory, from one state under one lane of ramps, even past a slip."""
        ...

    def sensitivity(
        self, angle_rad: Floats, speed_rad_s: Floats, ramps: Ramps, until_s: float
    ) -> tuple[Floats, Floats]:
        """For one trajectory that is lost at `until_s`: times, and (times by actuators) how much
        further it slips for one unit of offset held for one second at that time.
        """
        ...
