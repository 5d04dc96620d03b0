"""The state of a model that has only its nodes' angles, followed by their speeds."""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from agent.arrays import Floats
from agent.dynamics.batch import Simulation
from agent.dynamics.interface import Simulator
from agent.grid.topology import BranchName
from agent.models.model import Model
from agent.site.snapshot import Snapshot


def joined(angle_rad: Floats, speed_rad_s: Floats) -> Floats:
    return np.concatenate([angle_rad, speed_rad_s])


def parted(states: Floats) -> tuple[Floats, Floats]:
    nodes = len(states) // 2
    return states[:nodes], states[nodes:]


def simulation(time_s: Floats, angle_rad: Floats, speed_rad_s: Floats) -> Simulation:
    return Simulation(time_s, angle_rad, speed_rad_s, joined(angle_rad[-1], speed_rad_s[-1]))


class RotorStates(ABC):
    """The part of `Dynamics` that such models share."""

    model: Model

    @abstractmethod
    def simulator(self, opened: tuple[int, ...] = ()) -> Simulator: ...

    @cached_property
    def _intact(self) -> Simulator:
        return self.simulator(())

    def simulator_at(self, snapshot: Snapshot, opened: tuple[int, ...]) -> Simulator:
        return self.simulator(opened) if opened else self._intact

    def doubt(self, snapshot: Snapshot, state: Floats) -> Floats:
        return np.zeros(len(state))

    def state_of(self, snapshot: Snapshot) -> Floats:
        return joined(snapshot.angle_rad, snapshot.speed_rad_s)

    def snapshot_of(
        self, state: Floats, name: str, open_branches: tuple[BranchName, ...] = ()
    ) -> Snapshot:
        return Snapshot(name, None, open_branches, self.model.names, *parted(state.copy()))

    def rotors(self, states: Floats) -> tuple[Floats, Floats]:
        return parted(states)

    def worsening(self, state: Floats, angle_rad: float, speed_fraction: float) -> Floats:
        """The angle furthest from rest moves by `angle_rad`, and the others in proportion."""
        angles_rad, speeds_rad_s = parted(state)
        departure_rad = angles_rad - self.model.rest_rad
        # numpy's median takes ten times as long.
        ordered, middle = np.sort(departure_rad), len(departure_rad) // 2
        departure_rad -= (ordered[middle] + ordered[-1 - middle]) / 2
        direction = departure_rad / max(np.abs(departure_rad).max(), 1e-12)
        return joined(direction * angle_rad, speeds_rad_s * speed_fraction)
