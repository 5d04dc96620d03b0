"""What the monitor asks of either model."""

from dataclasses import dataclass
from typing import Any, Protocol

from agent.arrays import Bools, Floats, Ints
from agent.estimation.channels import Readings
from agent.estimation.network import Switching
from agent.estimation.rotors import Observation
from agent.site.detailed_state import DetailedState

LEARNING_S = 2.0  # the time constant of what is learnt about meters while there is no fault


class UnobservableError(Exception):
    """These readings do not give the state. The message says why."""


@dataclass(frozen=True, eq=False)
class State:
    time_s: float
    angle_rad: Floats  # by the model's `names`
    speed_rad_s: Floats
    detail: DetailedState | None = None


@dataclass(frozen=True, eq=False)
class FrameContext:
    step_s: float  # since the last readings that were used; 0 for the first
    expected_rad: Floats | None  # of the rotors; None for the first readings
    switching: Switching
    fallen: Bools  # by meter: its voltage has just fallen as far as a fault takes it
    disturbed: bool  # a fault is on, or several buses have just seen one begin
    stirred: bool  # the grid is still swinging


class Observer(Protocol):
    rotors: Ints  # the model's nodes that have inertia

    def look(self, readings: Readings, now: FrameContext) -> Floats:
        """How far each voltage is below a sound grid's, or NaN. Rejects implausible readings."""
        ...

    def observe(self, *, faulted: bool) -> Observation:
        """The rotors, from the readings that were last looked at."""
        ...

    def angles_rad(self, rotor_rad: Floats, *, stirred: bool) -> Floats:
        """The unwrapped angle of every node."""
        ...

    def unmetered_rad(self, readings: Readings, switching: Switching) -> Floats | None:
        """By node, the angles that these readings alone imply where no meter is. Else NaN."""
        ...

    def fault_bus(self) -> int | None:
        """The index of the bus of the latest fault, where the measurements single one out."""
        ...

    def why_unsure(self) -> str | None:
        """Why the rotors were not followed through the latest fault, if they were not."""
        ...

    def corroborated(self, buses: int, frames: int) -> bool:
        """Whether a dip that so many buses saw begin, and that so many frames showed, was real."""
        ...

    def audit(self) -> str | None:
        """Why a calm grid's readings cannot be those of the model, if they cannot."""
        ...

    def inherit(self, old: Any) -> None:
        """Takes from its predecessor what does not depend on the operating point."""
        ...
