"""The site file's tables for PMU and SCADA inputs."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from agent.models.branch import BranchSettings
from drivers.modbus.settings import ModbusEndpoint, Register
from drivers.pmu.settings import StreamSettings
from drivers.settings import FilePath, Settings, Topic

Channel = Annotated[str, Field(min_length=1, max_length=255)]


class BreakerSettings(Settings):
    """A breaker's contact, as a digital channel."""

    bit: Channel
    """The digital channel's name."""
    branch: BranchSettings
    """The branch that is out while this breaker is open."""
    closed_when: Literal[0, 1] = 1
    """The bit's value while the breaker is closed."""


class StationSettings(Settings):
    """`[[pmu.station]]`. Repeat it for a station that measures several machines."""

    name: Channel
    """The station's name in its stream."""
    id: int | None = Field(None, ge=0, le=65535)
    """Find the station by this IDCODE. `name` is then only a label."""
    machine: str | None = None
    """The machine, as "BUS-ID", at whose terminal it measures."""
    bus: int | None = None
    """In place of `machine`: the bus whose voltage it measures."""
    voltage: Channel | None = None
    """The phasor of the positive-sequence voltage, in volts to neutral."""
    current: Channel | None = None
    """The phasor of the positive-sequence current out of the machine, in amperes."""
    rotor_angle: Channel | None = None
    """An analog channel with the rotor's angle in electrical degrees, against the phasors'
    reference. Any fixed offset is learnt."""
    base_kv: float | None = Field(None, gt=0)
    """The bus's nominal voltage, between lines. The default is the case's."""
    breakers: tuple[BreakerSettings, ...] = ()
    """The breakers whose state it reports."""

    @model_validator(mode="after")
    def _measures_something(self) -> Self:
        places, faults = (self.machine is not None) + (self.bus is not None), []
        if self.voltage and places != 1:
            faults.append("a `voltage` needs either `machine` or `bus`")
        if not self.voltage and (places or not self.breakers):
            faults.append("give its `voltage`, or `breakers` alone")
        if (self.current or self.rotor_angle) and self.machine is None:
            faults.append("`current` and `rotor_angle` need `machine`")
        if faults:
            raise ValueError("; ".join(faults))
        return self


class PmuSettings(StreamSettings):
    """`[[pmu]]`: the stream of one PMU or concentrator."""

    station: tuple[StationSettings, ...] = Field(min_length=1)
    """The stations to use. Others in the stream are ignored."""


class DetectionSettings(Settings):
    """`[detection]`"""

    wait_ms: float = Field(10.0, ge=0, le=1000)
    """How long the first frame of an instant waits for those of the other streams."""
    dip_pu: float = Field(0.1, ge=0.04, le=0.9)
    """A fault is a sudden fall of a measured voltage by this much."""
    settle_ms: float = Field(0.0, ge=0, le=200)
    """A classical site takes its snapshot this long after the first frame without the fault: for
    PMUs with a long window, and for breaker contacts that report late."""


class _Point(Settings):
    modbus: Register | None = None
    """Its register in the server of `scada.modbus`."""
    topic: Topic | None = None
    """In place of `modbus`: the MQTT topic that carries it."""

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.modbus is None) == (self.topic is None):
            raise ValueError("give either `modbus` or `topic`")
        return self


class GenerationPoint(_Point):
    """A machine's output in MW."""

    kind: Literal["generation"]
    """A machine's output in MW."""
    machine: str
    """The machine, as "BUS-ID". On the paper's model, its bus."""


class LoadPoint(_Point):
    """A bus's whole load in MW."""

    kind: Literal["load"]
    """A bus's whole load in MW."""
    bus: int
    """The bus."""


class BreakerPoint(_Point):
    """A breaker's state."""

    kind: Literal["breaker"]
    """A breaker's state."""
    branch: BranchSettings
    """The branch that is out while this breaker is open."""
    closed_when: int = 1
    """The value while the breaker is closed. Any other means open."""


class DevicePoint(_Point):
    """An actuator's setpoint in its own unit, or whether it is available (not 0)."""

    kind: Literal["setpoint", "available"]
    """An actuator's setpoint in its own unit, or whether it is available (not 0)."""
    actuator: str
    """The actuator's id."""


Point = GenerationPoint | LoadPoint | BreakerPoint | DevicePoint
TaggedPoint = Annotated[Point, Field(discriminator="kind")]


class ScadaSettings(Settings):
    """`[scada]`"""

    modbus: ModbusEndpoint | None = None
    """The server to poll."""
    period_s: float = Field(2.0, ge=0.05, le=600)
    """The time between scans."""
    stale_s: float = Field(30.0, gt=0)
    """Scans fail while any MQTT point has not been published for this long."""
    deadband_mw: float = Field(10.0, gt=0)
    """A smaller change of an injection is no new operating point."""
    point: tuple[TaggedPoint, ...] = Field(min_length=1)
    """What SCADA reports. The case file gives the rest."""

    @model_validator(mode="after")
    def _registers_have_a_server(self) -> Self:
        if self.modbus is None and any(point.modbus for point in self.point):
            raise ValueError("points with a register need the server: give `modbus`")
        return self


class EmsSettings(Settings):
    """`[ems]`"""

    path: FilePath
    """The `.raw` or `.m` file that the state estimator rewrites, or the folder that it fills."""
    settle_s: float = Field(1.0, ge=0.05, le=600)
    """A file is read once it has not changed for this long."""
    stale_s: float = Field(900.0, gt=0)
    """An older export is not taken, and one in use that grows so old raises an alarm."""


class MeasurementTables(Settings):
    pmu: tuple[PmuSettings, ...] = ()
    """The synchrophasor streams."""
    detection: DetectionSettings = DetectionSettings()
    """How faults are found in those streams."""
    scada: ScadaSettings | None = None
    """Where the operating point comes from, point by point."""
    ems: EmsSettings | None = None
    """Where it comes from as whole cases."""
