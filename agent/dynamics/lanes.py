"""Compiled: what the kernels of both AC models do for a vector of lanes, besides their physics."""

from typing import Any, NamedTuple

import numpy as np

from agent.arrays import Floats
from agent.dynamics.simd import Vectors, inlined, kernel, load, store, vectors


class Controls(NamedTuple):
    """Ramps in the model's units. A channel is a row of the kernel's `control` array."""

    channel: Any
    duration_s: Any
    start_s: Any  # rows by lanes
    change: Any


class Progress(NamedTuple):
    """Of each ramp, in one vector of lanes."""

    start_s: Vectors
    change: Vectors
    done: Vectors  # the share of it that is in `control`
    spans_s: Floats  # from when and until when it moves in some lane, and 1/duration


@kernel
def new_progress(rows: int, like: Any) -> Progress:
    return Progress(
        vectors(rows, like), vectors(rows, like), vectors(rows, like), np.empty((rows, 3))
    )


@kernel
def new_outcomes(lanes: int, rows: int) -> Floats:
    """Each lane's time of loss, largest swing and least speed of the centre of inertia."""
    outcomes = np.empty((rows, lanes))
    for row in range(rows):
        for lane in range(lanes):
            outcomes[row, lane] = 0.0 if row == 1 else np.inf
    return outcomes


@inlined
def fill(block: Vectors, columns: Floats, first: int) -> None:
    """Spare lanes repeat the last one."""
    for row in range(len(columns)):
        for lane in range(block.shape[1]):
            block[row, lane] = columns[row, min(first + lane, columns.shape[1] - 1)]


@inlined
def start_ramps(ramps: Progress, controls: Controls, first: int, step_s: float) -> float:
    """Returns when the last one ends.

    A ramp shorter than a step is stretched to one about its middle, which keeps its impulse.
    """
    fill(ramps.start_s, controls.start_s, first)
    fill(ramps.change, controls.change, first)
    end_s = 0.0
    for row in range(len(controls.channel)):
        store(ramps.done, row, 0.0)
        duration_s = max(controls.duration_s[row], step_s)
        first_s, last_s = np.inf, -np.inf
        for lane in range(ramps.start_s.shape[1]):
            ramps.start_s[row, lane] -= (duration_s - controls.duration_s[row]) / 2
            if ramps.change[row, lane] != 0:
                first_s = min(first_s, ramps.start_s[row, lane])
                last_s = max(last_s, max(ramps.start_s[row, lane] + duration_s, 0.0) + step_s)
        ramps.spans_s[row, 0], ramps.spans_s[row, 1] = first_s, last_s
        ramps.spans_s[row, 2] = 1 / duration_s
        end_s = max(end_s, last_s)
    return end_s


@inlined
def move_ramps(ramps: Progress, controls: Controls, control: Vectors, time_s: float) -> int:
    """Returns the highest channel that has moved, or −1."""
    highest = -1
    for row in range(len(controls.channel)):
        if ramps.spans_s[row, 0] <= time_s <= ramps.spans_s[row, 1]:
            part = min(max((time_s - load(ramps.start_s, row)) * ramps.spans_s[row, 2], 0.0), 1.0)
            more = (part - load(ramps.done, row)) * load(ramps.change, row)
            channel = controls.channel[row]
            store(control, channel, load(control, channel) + more)
            store(ramps.done, row, part)
            highest = max(highest, channel)
    return highest


@inlined
def note_outcomes(
    watch: Vectors, first: int, time_s: float, limit_rad: float, to_first: bool, outcomes: Floats
) -> bool:
    """`watch` has the swing and the centre's speed. Returns whether to go on."""
    any_live = any_lost = False
    for lane in range(min(watch.shape[1], outcomes.shape[1] - first)):
        at = first + lane
        if outcomes[0, at] == np.inf:
            outcomes[1, at] = max(outcomes[1, at], watch[0, lane])
            outcomes[2, at] = min(outcomes[2, at], watch[1, lane])
            if watch[0, lane] < limit_rad:
                any_live = True
            else:
                outcomes[0, at], any_lost = time_s, True
    return any_live and not (any_lost and to_first)
