"""The grid that a review plays its contingencies on: the site's own model, with its PMUs."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from agent.arrays import Complexes, Floats
from agent.design.emergency import HORIZON_S
from agent.design.fleet import Fleet
from agent.design.plan import Step
from agent.dynamics.ac import FAULT_REACTANCE_PU
from agent.dynamics.batch import Outcomes, Ramps
from agent.dynamics.detailed import DetailedDynamics
from agent.dynamics.detailed_simulator import DetailedSimulator
from agent.estimation.channels import Phasors
from agent.estimation.detailed.observer import DetailedObserver
from agent.models.ac import AcModel
from agent.models.actuators import Quantity
from agent.models.actuators.delivery import delivered
from agent.models.assembly import classical_units
from agent.models.detailed import DetailedModel
from agent.site.metering import place_meters
from agent.site.site import Site
from agent.site.snapshot import Snapshot
from agent.studies.faults import Fault
from agent.studies.review.findings import Course

# The scheme looks a horizon ahead for as long again, so it acts on losses as late as this.
WATCHED_S = 2 * HORIZON_S
_FRAMES_AHEAD = 15  # computed at once, and again after a command


class StudyGrid:
    """All that its runs share."""

    def __init__(self, site: Site) -> None:
        assert isinstance(site.model, AcModel)
        self.site, self.fleet = site, Fleet(site.deliverable)
        self.model = site.detailed or DetailedModel(site.model, classical_units(site.model))
        limit_rad = math.radians(site.settings.margin.swing_deg)
        self.dynamics = DetailedDynamics(self.model, site.deliverable, limit_rad)
        self.meters = place_meters(site.settings.pmu, site.model.layout)
        self._buses = np.array([m.bus if m.table.voltage else -1 for m in self.meters], np.int64)
        self._units = np.array([m.machine if m.table.current else -1 for m in self.meters], int)
        self._branches = np.array([k for meter in self.meters for k in meter.branches], np.int64)

    @cached_property
    def _networks(self) -> DetailedObserver:
        return DetailedObserver(self.model, self.meters)

    def ramps(self, steps: Sequence[Step], from_s: float) -> Ramps:
        ramps = self.fleet.ramps(steps)
        return Ramps(ramps.actuator, ramps.start_s - from_s, ramps.change)

    def clear_of(self, ramps: Ramps, frame_s: float, period_s: float) -> Ramps:
        """The kernel spreads a switching over one step, so a frame just before one would show a
        part of it. Such a switching waits until the step after that frame is over.
        """
        wait_s = self.dynamics.fine.step_s - (ramps.start_s - frame_s) % period_s
        is_instant = self.fleet.ramp_s[ramps.actuator, None] == 0
        return replace(ramps, start_s=ramps.start_s + np.maximum(wait_s, 0) * is_instant)

    def phasors(
        self,
        time_s: float,
        source_pu: Complexes,
        current_pu: Complexes,
        opened: Sequence[int],
        shunts: dict[int, complex],
        steps: Sequence[Step],
    ) -> Phasors:
        """From each unit's Norton current and its current."""
        commands = ((time_s - step.at_s, *one) for step in steps for one in step.offsets.items())
        offsets, off = delivered(self.fleet.by_id, commands), np.zeros(len(self.model.units))
        closed = self.site.model.closed.astype(float)
        for effect, size in offsets.items():
            if effect.quantity is Quantity.OUTAGE:
                off[effect.index] = size
            elif effect.quantity is Quantity.CONNECTION:
                closed[effect.index] = size > 0
        closed[list(opened)] = 0
        switching = frozenset((k, False) for k in opened)
        network = self._networks.network(switching, offsets, off, shunts)
        voltage_pu = network.voltages_pu(source_pu)
        return Phasors(
            time_s,
            _at(voltage_pu, self._buses),
            _at(current_pu, self._units),
            closed[self._branches],
        )


def _at(values: Complexes, places: np.ndarray) -> Complexes:
    return np.where(places >= 0, values[places], np.nan)


def watched_s(steps: Sequence[Step]) -> float:
    return max([WATCHED_S, *(step.at_s + HORIZON_S for step in steps)])


def course_of(outcomes: Outcomes, lane: int = 0) -> Course:
    """A run that has diverged counts as lost, and may have no finite extremes."""
    lost_at_s, swing_rad, lowest_hz = (float(one[lane]) for one in vars(outcomes).values())
    return Course(
        round(lost_at_s, 3) if math.isfinite(lost_at_s) else None,
        round(math.degrees(swing_rad), 1) if math.isfinite(swing_rad) else 360.0,
        round(max(0.0, -lowest_hz), 4) if math.isfinite(lowest_hz) else 0.0,
    )


@dataclass(frozen=True)
class _Stretch:
    """A time in which only actuators change the network."""

    end_s: float
    simulator: DetailedSimulator
    opened: tuple[int, ...] = ()
    fault: tuple[tuple[int, complex], ...] = ()


class Contingency:
    """One fault on the grid, under the commands that it is given. It clears at time zero."""

    def __init__(self, grid: StudyGrid, fault: Fault, clearing_s: float) -> None:
        self._grid, self._fault, self.clearing_s = grid, fault, clearing_s
        self.steps: list[Step] = []  # that the devices obey
        model, dynamics = grid.site.model, grid.dynamics
        opened = tuple(sorted(map(model.branch_index.find, fault.opened)))
        shunts = ((model.bus_index[fault.bus], 1 / (1j * FAULT_REACTANCE_PU)),)
        self._stretches = (
            _Stretch(-clearing_s, dynamics.simulator()),
            _Stretch(0.0, dynamics.simulator((), shunts), fault=shunts),
            _Stretch(math.inf, dynamics.simulator(opened), opened),
        )

    def _cleared(self, steps: Sequence[Step]) -> Floats:
        """The state at time zero."""
        grid, state = self._grid, self._grid.model.rest
        from_s = min([-self.clearing_s, *(step.at_s for step in steps)])
        for stretch in self._stretches[:2]:
            if (span_s := stretch.end_s - from_s) > 0:
                ramps = grid.ramps(steps, from_s)
                state = stretch.simulator.trace(state, ramps, span_s, exactly=True).end_state
            from_s = stretch.end_s
        return state

    def course(self, steps: Sequence[Step], until_s: float) -> Course:
        states, ramps = self._cleared(steps)[:, None], self._grid.ramps(steps, 0.0)
        return course_of(self._stretches[2].simulator.run(states, ramps, until_s, precise=True))

    def snapshot(self, time_s: float) -> Snapshot:
        """The exact angles and speeds at the clearing, which is at `time_s` since 1970."""
        rotors = self._grid.dynamics.rotors(self._cleared(()))
        names = self._grid.site.model.names
        return Snapshot(str(self._fault), time_s, self._fault.opened, names, *rotors)

    def frames(self, period_s: float, quiet_s: float) -> Iterator[tuple[Phasors, float]]:
        """With the widest drift between two machines. The fault begins midway between two."""
        grid, state = self._grid, self._grid.model.rest
        from_s = first_s = -self.clearing_s - (math.ceil(quiet_s / period_s) + 0.5) * period_s
        number = 1
        for stretch in self._stretches:
            while (next_s := first_s + number * period_s) < stretch.end_s - 1e-9:
                is_on_frame = abs(next_s - from_s - period_s) < 1e-9
                left = min((stretch.end_s - 1e-9 - next_s) / period_s + 1, _FRAMES_AHEAD)
                count, every_s, known = int(left) if is_on_frame else 1, next_s - from_s, -1
                for row in range(1, count + 1):
                    if known != len(self.steps):
                        known, ramps = len(self.steps), grid.ramps(self.steps, from_s)
                        ramps = grid.clear_of(ramps, next_s - from_s, period_s)
                        seen = stretch.simulator.observe(state, max(every_s, 1e-6), count, ramps)
                        angle_rad, end = seen.angle_rad + grid.dynamics.shift_rad, seen.end_state
                    time_s, number = first_s + number * period_s, number + 1
                    network = stretch.opened, dict(stretch.fault), self.steps
                    drift_rad = float(np.ptp(angle_rad[row] - grid.site.model.rest_rad))
                    yield (
                        grid.phasors(time_s, seen.source_pu[row], seen.current_pu[row], *network),
                        drift_rad,
                    )
                state, from_s = end, time_s
            if (span_s := stretch.end_s - from_s) > 1e-9:
                ramps = grid.ramps(self.steps, from_s)
                state = stretch.simulator.trace(state, ramps, span_s, exactly=True).end_state
            from_s = stretch.end_s
