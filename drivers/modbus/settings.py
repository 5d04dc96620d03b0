"""Where a Modbus server is, and where its values are."""

from collections.abc import Hashable, Mapping
from itertools import pairwise
from typing import Literal, Self

from pydantic import Field, model_validator

from drivers.settings import Host, Link, Port, Settings, TlsSettings

Table = Literal["holding", "input", "coil", "discrete"]


class Register(Settings):
    """One value in a Modbus device."""

    address: int = Field(ge=0, le=65535)
    """Counted from zero, as on the wire."""
    type: Literal["int16", "uint16", "int32", "uint32", "float32"] = "float32"
    """How it is stored. Coils and discrete inputs are single bits, whatever this says."""
    scale: float = 1.0
    """The value of one count, in the site's units. A negative scale turns the sign round."""
    word_order: Literal["big", "little"] = "big"
    """`big` has the high word first."""
    table: Table = "holding"
    """The Modbus table that it is in."""

    @property
    def is_bit(self) -> bool:
        return self.table in ("coil", "discrete")

    @property
    def end(self) -> int:
        """The address after its last."""
        return self.address + (1 if self.is_bit or self.type.endswith("16") else 2)

    @model_validator(mode="after")
    def _usable(self) -> Self:
        if self.scale == 0:
            raise ValueError("`scale` cannot be 0")
        if self.end > 65536:
            raise ValueError("it runs past the last address, 65535")
        return self


class RegisterMap(Settings):
    """`[actuator.modbus.registers]`. A device has only the registers that are given."""

    setpoint: Register
    """Where the offset is written."""
    read_back: Register | None = None
    """The setpoint that the device has accepted. The default is to read `setpoint`."""
    enable: Register | None = None
    """Set to 1 after an offset is written, and to 0 once the offset is back at zero."""
    base: Register | None = None
    """For a device that takes absolute setpoints: its own setpoint, to which offsets are added."""
    command_id: Register | None = None
    """The command's number: a uint32 that adjoins `setpoint`."""
    expiry: Register | None = None
    """Milliseconds since 1970, modulo 2³²: a uint32 that adjoins those."""
    heartbeat: Register | None = None
    """Written with a changing number while the agent is in command."""
    available: Register | None = None
    """0 while the device cannot take commands."""

    def given(self) -> dict[str, Register]:
        return {name: register for name, register in self if register is not None}

    @property
    def command_block(self) -> list[Register]:
        """The registers that one request writes, in order."""
        block = filter(None, (self.setpoint, self.command_id, self.expiry))
        return sorted(block, key=lambda register: register.address)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if faults := [*self._misplaced(), *self._overlaps()]:
            raise ValueError("; ".join(faults))
        return self

    def _misplaced(self) -> list[str]:
        given, block, faults = self.given(), self.command_block, []
        for name in ("setpoint", "command_id", "expiry", "heartbeat"):
            if name in given and given[name].table != "holding":
                faults.append(f"`{name}` is written, so it must be a holding register")
        for name in ("command_id", "expiry"):
            if name in given and (given[name].type, given[name].scale) != ("uint32", 1):
                faults.append(f'`{name}` must have type = "uint32" and no scale')
        faults += [
            f"`{name}` cannot be a single bit"
            for name in ("read_back", "base")
            if name in given and given[name].is_bit
        ]
        if self.enable and self.enable.table not in ("holding", "coil"):
            faults.append("`enable` is written, so it must be a holding register or a coil")
        if self.base and not self.enable:
            faults.append("`base` needs `enable`, to hand the device back after an event")
        if any(one.end != other.address for one, other in pairwise(block)):
            faults.append("`setpoint`, `command_id` and `expiry` must adjoin each other")
        return faults

    def _overlaps(self) -> list[str]:
        given = [(n, r) for n, r in self.given().items() if (n, r) != ("read_back", self.setpoint)]
        return [
            f"`{name}` overlaps `{other_name}`"
            for k, (name, one) in enumerate(given)
            for other_name, other in given[:k]
            if one.table == other.table and one.address < other.end and other.address < one.end
        ]


STANDARD_REGISTERS = RegisterMap(
    setpoint=Register(address=0),
    command_id=Register(address=2, type="uint32"),
    expiry=Register(address=4, type="uint32"),
    heartbeat=Register(address=6, type="uint16"),
    available=Register(address=7, type="uint16"),
    read_back=Register(address=8),
)


def coil(address: int) -> Register:
    return Register(address=address, table="coil")


class Contact(Settings):
    """One bit that a device reports."""

    address: int = Field(ge=0, le=65535)
    """Counted from zero, as on the wire."""
    table: Table = "discrete"
    """The Modbus table that it is in."""
    bit: int | None = Field(None, ge=0, le=15)
    """Which bit of a register, from the lowest. Without it, any value but 0 counts as 1."""
    true_when: Literal[0, 1] = 1
    """What it reads while the breaker is closed, or available. A 52b contact reads 0."""

    @property
    def register(self) -> Register:
        return Register(address=self.address, table=self.table, type="uint16")

    def is_true(self, values: Mapping[Register, float]) -> bool:
        word = int(values[self.register])
        return bool(word if self.bit is None else word >> self.bit & 1) == self.true_when

    @model_validator(mode="after")
    def _has_that_bit(self) -> Self:
        if self.bit is not None and self.register.is_bit:
            raise ValueError('`bit` needs `table = "holding"` or `"input"`')
        return self


class Breaker(Settings):
    """One of `breakers`. Its outputs are the addresses of coils."""

    trip: int | None = Field(None, ge=0, le=65535)
    """The coil that opens it."""
    close: int | None = Field(None, ge=0, le=65535)
    """The coil that closes it."""
    hold: int | None = Field(None, ge=0, le=65535)
    """In place of both: a coil that is on for as long as it is to be closed."""
    pulsed: bool = True
    """Whether the device turns `trip` and `close` off by itself. If not, the daemon does."""
    status: Contact
    """Whether it is closed, from its own auxiliary contact."""
    available: Contact | None = None
    """Whether it can be operated."""

    def coils(self) -> dict[str, int]:
        given = {"trip": self.trip, "close": self.close, "hold": self.hold}
        return {name: address for name, address in given.items() if address is not None}

    def standing_coils(self) -> list[int]:
        """Those that stay as they are written."""
        return [at for name, at in self.coils().items() if name == "hold" or not self.pulsed]


class ModbusEndpoint(Settings):
    """A Modbus TCP server."""

    host: Host = "127.0.0.1"
    """Its address."""
    port: Port = 502
    """Its port."""
    unit: int = Field(1, ge=0, le=255)
    """The unit id."""
    tls: TlsSettings | None = None
    """Connect over TLS. Modbus Security's roles are left to the certificate."""

    def bits(self, register: Register, bit: int | None = None) -> list[Hashable]:
        """A name for each bit of a value, or for one, so that overlaps can be found."""
        unit = self.host, self.port, self.unit, register.table
        if register.is_bit:
            return [(*unit, register.address)]
        bits = range(16) if bit is None else [bit]
        return [(*unit, at, k) for at in range(register.address, register.end) for k in bits]


class ModbusLink(ModbusEndpoint, Link):
    """`[actuator.modbus]`"""

    key = "modbus"
    title = "Modbus TCP"
    driver = "drivers.modbus.device:ModbusDevice"

    registers: RegisterMap = STANDARD_REGISTERS
    """Where its values are. The default is the standard map."""
    breakers: tuple[Breaker, ...] = Field((), exclude_if=lambda breakers: not breakers)
    """In place of `registers`: one for each step of a switched kind, those below zero first."""

    def driver_name(self) -> str:
        return "drivers.modbus.breakers:BreakerDevice" if self.breakers else self.driver

    @model_validator(mode="after")
    def _breakers_are_distinct(self) -> Self:
        if self.breakers and "registers" in self.model_fields_set:
            raise ValueError("give `registers` or `breakers`, not both")
        owners: dict[object, str] = {}
        for k, breaker in enumerate(self.breakers):
            status = breaker.status
            points: dict[str, object] = {n: ("coil", at, None) for n, at in breaker.coils().items()}
            points["status"] = status.table, status.address, status.bit
            for name, point in points.items():
                own = f"`breakers[{k}].{name}`"
                if (first := owners.setdefault(point, own)) != own:
                    raise ValueError(f"{own} is the same point as {first}")
        return self
