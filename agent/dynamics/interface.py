"""How a model moves. The search, verification and studies know a model only through this.

A state is a vector that only its own `Dynamics` can read. States in a batch are its columns.
"""

from collections.abc import Sequence
from typing import Protocol

from agent.arrays import Floats
from agent.dynamics.batch import Outcomes, Ramps, Simulation
from agent.grid.topology import BranchName
from agent.site.snapshot import Snapshot


class Simulator(Protocol):
    """One grid with its actuators, in one topology. Time zero is the state's."""

    def run(
        self,
        states: Floats,
        ramps: Ramps,
        until_s: float,
        *,
        precise: bool,
        to_first_loss: bool = False,
        ahead_s: float = 0.0,
    ) -> Outcomes:
        """Only a `precise` run may verify a plan.

        With `to_first_loss`, one lost lane may end the others early. With `ahead_s`, the lowest
        frequency also counts where it would be that much later, if it went on falling.
        """
        ...

    def trace(
        self, state: Floats, ramps: Ramps, until_s: float, *, precise: bool = True
    ) -> Simulation:
        """One trajectory, from one state under one lane of ramps, even past a slip.

        One that only steers a plan, which is verified afterwards, need not be `precise`.
        """
        ...

    def sensitivity(self, state: Floats, ramps: Ramps, until_s: float) -> tuple[Floats, Floats]:
        """For one trajectory that is lost at `until_s`: times, and (times by actuators) how much
        further it slips for one unit of offset held for one second at that time.
        """
        ...

    def sensitivities(
        self, state: Floats, ramps: Ramps, until_s: float
    ) -> list[tuple[Floats, Floats]]:
        """That, and where the slip comes on a later swing, the same for what leads up to it."""
        ...


class Dynamics(Protocol):
    """A model and its actuators, prepared as far as they can be before an event."""

    def simulator(self, opened: tuple[int, ...] = ()) -> Simulator:
        """`opened` are indices of branches."""
        ...

    def simulator_at(self, snapshot: Snapshot, opened: tuple[int, ...]) -> Simulator:
        """With all else that the snapshot says of the network."""
        ...

    def doubt(self, snapshot: Snapshot, state: Floats) -> Floats:
        """What to add to its state for one standard deviation of its own error, for the worse."""
        ...

    def state_of(self, snapshot: Snapshot) -> Floats: ...

    def snapshot_of(
        self, state: Floats, name: str, open_branches: tuple[BranchName, ...] = ()
    ) -> Snapshot:
        """One from which `state_of` gives this state back."""
        ...

    def rotors(self, states: Floats) -> tuple[Floats, Floats]:
        """The angle and the speed of each node, for one state or a batch."""
        ...

    def worsening(self, state: Floats, angle_rad: float, speed_fraction: float) -> Floats:
        """What to add to a state for an error of this size that makes its disturbance worse."""
        ...

    def cleared(self, bus: int, clearing_times_s: Sequence[float]) -> Floats:
        """For each time, the state to which a three-phase fault takes the grid from rest.

        `bus` is the bus's number.
        """
        ...
