"""The site file's tables. The docstrings of the keys become the JSON Schema."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field

from agent.models.actuators.kinds import ActuatorTable
from agent.site.console import ConsoleTables
from agent.site.measurement import MeasurementTables
from agent.site.planning import PMU_SPEED_FRACTION, PlanningTables
from agent.site.service import ServiceTables
from drivers.mqtt.settings import BrokerSettings
from drivers.settings import FilePath, Settings


def _whole(shares: tuple[float, ...]) -> tuple[float, ...]:
    if len(shares) != 3 or not abs(sum(shares) - 1) <= 0.011:
        raise ValueError("give three shares, of impedance, current and power, that add up to 1")
    return shares


def _is_absent(value: object) -> bool:
    return value is None


LoadShares = Annotated[tuple[float, ...], AfterValidator(_whole)]


class GridSettings(Settings):
    """`[grid]`"""

    case: FilePath
    """The network: PSS/E `.raw`, MATPOWER `.m`, or the structure-preserving model as `.json`."""
    dynamics: FilePath | None = None
    """The machines of a `.raw` or `.m` case: a `.dyr` file or a machine table (`.csv`)."""
    machines: Literal["classical", "detailed"] = Field("classical", exclude_if="classical".__eq__)
    """`detailed` uses the exciters, governors and other models of the DYR file."""
    load_p: LoadShares | None = Field(None, exclude_if=_is_absent)
    """The active load's shares of constant impedance, current and power, on detailed machines.
    Without it they are those of the DYR file's IEELAL, or else `[1, 0, 0]`."""
    load_q: LoadShares | None = Field(None, exclude_if=_is_absent)
    """The same for the reactive load."""
    typical_machines: bool = False
    """Give typical values to machines that have no data, and warn of it."""
    damping_floor_per_s: float = Field(0.0, ge=0, le=100)
    """The least damping of a classical machine, as a multiple of its inertia."""
    frequency_hz: float | None = Field(None, ge=10, le=1000)
    """The nominal frequency, for a case that states none. The default is 60."""


class SiteSettings(PlanningTables, ServiceTables, MeasurementTables, ConsoleTables):
    """A gridcatch site: a grid, its actuators, and how to reach them."""

    version: Literal[1] = 1
    """The version of this file format."""
    grid: GridSettings
    """The files that describe the grid."""
    mqtt: BrokerSettings | None = None
    """The MQTT broker."""
    actuator: tuple[ActuatorTable, ...] = ()
    """The devices that a plan may use."""

    @property
    def snapshot_ages_s(self) -> tuple[float, float]:
        """The least and the most. A clock that is ahead makes a plan late, so the margin must
        absorb it."""
        return -max(self.late_s / 2, 1e-3), self.service.snapshot_age_ms / 1e3

    def measured(self) -> Self:
        """With the defaults for a state that comes from PMUs. A detailed one has its own doubt."""
        if "speed_fraction" in self.margin.model_fields_set or self.grid.machines == "detailed":
            return self
        margin = self.margin.model_copy(update={"speed_fraction": PMU_SPEED_FRACTION})
        return self.model_copy(update={"margin": margin})
