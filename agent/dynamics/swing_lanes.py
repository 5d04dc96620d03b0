"""Compiled: what each lane of the structure-preserving model is given, and what it keeps."""

import math
from typing import NamedTuple

import numpy as np

from agent.arrays import Floats, Ints
from agent.dynamics.simd import inlined
from agent.dynamics.swing_step import (
    Network,
    Work,
)

# What is known of each lane. The first four are its outcome.
LANE = np.dtype(
    [
        *((name, float) for name in ("lost_at_s", "swing_rad", "lowest_rad_s")),
        ("points", np.int64),
        *((name, float) for name in ("now_s", "since_s", "corner_s", "step_s", "last_step_s")),
        *((name, float) for name in ("older_rad_s", "old_rad_s", "barrier", "drift_rad_s")),
        *((name, bool) for name in ("is_live", "has_moved", "has_well", "lands")),
    ],
    align=True,
)
# Rows of `figures`, by which a lane's own arithmetic meets the vector's.
SWING, COMMON, ENERGY, DRIFT, MISMATCH, PIVOT, AHEAD, TAKEN, ERROR, FIGURES = range(10)


class Schedule(NamedTuple):
    actuator: Ints
    start_s: Floats  # rows by lanes
    change: Floats
    ramp_s: Floats  # by row


class Control(NamedTuple):
    until_s: float
    tolerance_rad: float
    longest_step_s: float
    slip_rad: float  # a lane ends when a line has drifted this far
    floor_rad_s: float  # a trapped lane ends once it cannot fall below this; NaN: it never ends


@inlined
def set_parameters(
    net: Network, plan: Schedule, column: int, lane: int, now_s: float, until_s: float, work: Work
) -> float:
    """Sets the parameters and their rates just after `now_s`. Returns the next corner, if any."""
    for k in range(len(net.parameters)):
        work.parameters[k, lane] = net.parameters[k]
        work.rates[k, lane] = 0.0
    corner_s = math.inf
    for row, actuator in enumerate(plan.actuator):
        start_s, change = plan.start_s[row, column], plan.change[row, column]
        if change == 0.0 or start_s >= until_s:
            continue
        if start_s > now_s:
            corner_s = min(corner_s, start_s)
            continue
        rate, end_s = 0.0, start_s + plan.ramp_s[row]
        if end_s > now_s:
            corner_s = min(corner_s, end_s)
            rate = change / plan.ramp_s[row]
            change = rate * (now_s - start_s)
        for k in range(net.moves.shape[1]):
            work.parameters[net.moves[actuator, k], lane] += change * net.gain[actuator, k]
            work.rates[net.moves[actuator, k], lane] += rate * net.gain[actuator, k]
    return corner_s
