"""Shaft angles, for as long as each shaft is tied to its terminal.

A tripped unit overspeeds, and a stuck encoder drifts, while the terminal's voltage stays healthy.
A machine that slips pulls that voltage down, long before it is a quarter turn further from it.
"""

import math

import numpy as np

from agent.arrays import Complexes, Floats
from agent.estimation.rotors import wrapped

_LOOSE_RAD, _HEALTHY_PU = math.radians(90), 0.85
_TIED_RAD, _TIED_S = math.radians(20), 2.0
_LEARNING_S = 20.0


class Shafts:
    def __init__(self, count: int) -> None:
        self._usual_rad = np.full(count, np.nan)  # the lead of each over its terminal
        self._loose_s = np.zeros(count)  # how long it has yet to stay near that, to count again

    def angles_rad(self, shaft_rad: Floats, voltage_pu: Complexes, step_s: float) -> Floats:
        """The terminal stands in for a shaft that has come loose."""
        terminal_rad = np.angle(voltage_pu)
        np.copyto(self._usual_rad, shaft_rad - terminal_rad, where=np.isnan(self._usual_rad))
        off_rad = wrapped(shaft_rad - terminal_rad - self._usual_rad)
        self._usual_rad += np.nan_to_num(off_rad) * step_s / _LEARNING_S
        is_free = (np.abs(off_rad) > _LOOSE_RAD) & (np.abs(voltage_pu) > _HEALTHY_PU)
        is_free |= (np.abs(off_rad) > _TIED_RAD) & (self._loose_s > 0)
        self._loose_s = np.where(is_free, _TIED_S, self._loose_s - step_s)
        return np.where(self._loose_s > 0, terminal_rad + self._usual_rad, shaft_rad)
