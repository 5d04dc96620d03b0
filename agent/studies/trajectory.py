"""A grid's course through a list of events, a stretch of time at once."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from agent.arrays import Bools, Floats, Ints
from agent.dynamics.detailed import DetailedDynamics
from agent.dynamics.detailed_simulator import Observed
from agent.studies.events import REFERENCE_ROW, BusFault, Placed, ReferenceStep
from agent.studies.switching import Switching, instant_s

_LONGEST_SAMPLE_S = 0.02  # however rare the rows, no swing or turn of an angle is missed
_STRETCH_VALUES = 200_000
_MOST_SAMPLES = 1000


@dataclass(frozen=True, eq=False)
class Stretch:
    """Tables are times by machines, by units or by buses. A rotor that is off stands still."""

    switching: Switching
    time_s: Floats
    is_row: Bools  # the other times are samples between the rows
    angle_deg: Floats
    speed_pu: Floats
    field_pu: Floats
    p_mw: Floats
    q_mvar: Floats
    voltage_pu: Floats
    bus_angle_deg: Floats


class DivergedError(ArithmeticError):
    def __init__(self, time_s: float) -> None:
        super().__init__(f"the equations have no finite solution after {time_s:g} s")
        self.time_s = time_s


def stretches(
    dynamics: DetailedDynamics, events: Sequence[Placed], until_s: float, every_s: float
) -> Iterator[Stretch]:
    """An event's own instant shows the grid just before it. Raises DivergedError."""
    model = dynamics.model
    per_row = math.ceil(every_s / _LONGEST_SAMPLE_S - 1e-9)
    sample_s, until_s = every_s / per_row, instant_s(until_s)
    width = len(model.units) + len(model.classical.voltage_pu)
    most = min(max(_STRETCH_VALUES // width, 1), _MOST_SAMPLES)
    state, switching = model.rest.copy(), Switching(dynamics, (), 0.0)
    seen = switching.simulator.observe(state, sample_s, 0)
    yield (last := _stretch(dynamics, switching, seen, np.zeros(1), np.ones(1, bool), None))

    changes_s = {event.at_s for event, _ in events}
    changes_s |= {event.at_s + event.for_s for event, _ in events if isinstance(event, BusFault)}
    changes_s = {instant_s(time_s) for time_s in changes_s}
    for start_s, end_s in pairwise(sorted({0.0, until_s} | {t for t in changes_s if t < until_s})):
        if start_s in changes_s:
            switching = Switching(dynamics, events, start_s)
        for event, unit in events:
            if isinstance(event, ReferenceStep) and instant_s(event.at_s) == start_s:
                state[model.rows(REFERENCE_ROW)[unit]] += event.by_pu
        for time_s, samples in _times(start_s, end_s, sample_s, most):
            seen = switching.simulator.observe(
                state, (time_s[-1] - last.time_s[-1]) / len(time_s), len(time_s)
            )
            is_row = (samples >= 0) & (samples % per_row == 0)
            state = seen.end_state
            finite = np.isfinite(seen.source_pu + seen.current_pu + seen.field_pu)
            if count := int(np.append(finite[1:].all(axis=1), False).argmin()):
                kept = time_s[:count], is_row[:count]
                yield (last := _stretch(dynamics, switching, seen, *kept, last))
            if count < len(time_s):
                raise DivergedError(float(last.time_s[-1]))


def _times(
    start_s: float, end_s: float, sample_s: float, most: int
) -> Iterator[tuple[Floats, Ints]]:
    """Runs of even times that lead from the start to the end, and each time's number as a sample.

    An end that lies between two samples has the number −1.
    """
    first, last = (math.floor((time_s + 1e-9) / sample_s) for time_s in (start_s, end_s))
    is_between = start_s > first * sample_s + 1e-9
    edges = [first + 1] * is_between + [*range(first + 1 + is_between, last + 1, most), last + 1]
    for low, high in pairwise(edges):
        if low < high:
            yield np.round(np.arange(low, high) * sample_s, 9), np.arange(low, high)
    if end_s > last * sample_s + 1e-9:
        yield np.array([end_s]), np.array([-1])


def _stretch(
    dynamics: DetailedDynamics,
    switching: Switching,
    seen: Observed,
    time_s: Floats,
    is_row: Bools,
    before: Stretch | None,
) -> Stretch:
    model, classical = dynamics.model, dynamics.model.classical
    rows = slice(1, 1 + len(time_s)) if before else slice(1)
    running = switching.in_service[: len(classical.names)]
    voltage_pu = switching.voltages_pu(seen.source_pu[rows])
    power_mva = voltage_pu[:, model.terminal] * seen.current_pu[rows].conj() * classical.base_mva
    angle_deg, speed_pu = np.degrees(seen.angle_rad[rows]), seen.speed_pu[rows]
    if before:
        angle_deg = np.where(running, angle_deg, before.angle_deg[-1])
        speed_pu = np.where(running, speed_pu, before.speed_pu[-1])
        from_deg = before.bus_angle_deg[-1]
    else:
        from_deg = np.degrees([bus.angle_rad for bus in classical.case.buses])
    wrapped_deg = np.where(switching.is_live, np.angle(voltage_pu, deg=True), from_deg)
    turns = np.rint(np.diff(wrapped_deg, axis=0, prepend=from_deg[None]) / 360).cumsum(axis=0)
    return Stretch(
        switching,
        time_s,
        is_row,
        angle_deg,
        speed_pu,
        seen.field_pu[rows, : len(running)] * running,
        power_mva.real + 0.0,  # no minus zero
        power_mva.imag + 0.0,
        np.abs(voltage_pu),
        wrapped_deg - 360 * turns,
    )
