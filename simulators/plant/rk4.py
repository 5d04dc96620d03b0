"""The classical Runge-Kutta method on the machines' swing equations."""

import numpy as np
from numba import njit

from agent.arrays import Floats


@njit(cache=True, fastmath=True)  # type: ignore[untyped-decorator]
def integrate(
    angle_rad: Floats,
    speed_rad_s: Floats,
    step_s: float,
    conductance: Floats,
    susceptance: Floats,
    power: Floats,
    damping_per_s: Floats,
) -> None:
    """Fills the rows of the states from their first.

    The rest is divided by inertia, and the matrices are scaled by the EMFs. The matrices and the
    power are each given once, or for every half step.
    """
    rows, count = angle_rad.shape
    cos, sin = np.empty(count), np.empty(count)
    speed, acceleration = np.zeros(count), np.zeros(count)
    for row in range(1, rows):
        for k in range(count):
            angle_rad[row, k], speed_rad_s[row, k] = angle_rad[row - 1, k], speed_rad_s[row - 1, k]
        for halves, weight in ((0, 1 / 6), (1, 1 / 3), (1, 1 / 3), (2, 1 / 6)):
            ahead_s = halves * step_s / 2
            for k in range(count):
                angle = angle_rad[row - 1, k] + ahead_s * speed[k]
                cos[k], sin[k] = np.cos(angle), np.sin(angle)
                speed[k] = speed_rad_s[row - 1, k] + ahead_s * acceleration[k]
            half = 2 * (row - 1) + halves
            at, driven_at = min(half, len(conductance) - 1), min(half, len(power) - 1)
            for k in range(count):
                real = imaginary = 0.0
                for j in range(count):
                    real += conductance[at, k, j] * cos[j] - susceptance[at, k, j] * sin[j]
                    imaginary += conductance[at, k, j] * sin[j] + susceptance[at, k, j] * cos[j]
                electrical = cos[k] * real + sin[k] * imaginary
                acceleration[k] = power[driven_at, k] - electrical - damping_per_s[k] * speed[k]
                angle_rad[row, k] += weight * step_s * speed[k]
                speed_rad_s[row, k] += weight * step_s * acceleration[k]
