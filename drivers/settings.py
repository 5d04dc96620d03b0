"""How to reach the field. These are tables of the site file."""

from itertools import pairwise
from pathlib import Path
from typing import Annotated, Literal, Self
from urllib.parse import quote

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationInfo, model_validator

Table = Literal["holding", "input", "coil", "discrete"]


class Settings(BaseModel):
    """A table of the site file: unknown keys and NaN are errors."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True
    )


def _beside_the_site(path: Path, info: ValidationInfo) -> Path:
    if "\0" in str(path):
        raise ValueError("a path cannot hold a zero byte")
    folder: Path = (info.context or {}).get("folder", Path())
    return folder / str(path).replace("\\", "/")


def _plain_topic(topic: str) -> str:
    if not topic.isprintable() or "+" in topic or "#" in topic or topic.endswith("/"):
        raise ValueError("a topic must be printable, with no + or #, and no / at its end")
    return topic


def _host_name(host: str) -> str:
    try:
        host.encode("idna")
    except UnicodeError:
        raise ValueError("must be a host name or an IP address") from None
    if not host.isprintable() or " " in host or "/" in host:
        raise ValueError("must be a host name or an IP address, with no scheme or space")
    return host


FilePath = Annotated[Path, AfterValidator(_beside_the_site)]
Topic = Annotated[str, Field(min_length=1, max_length=512), AfterValidator(_plain_topic)]
Host = Annotated[str, Field(min_length=1), AfterValidator(_host_name)]
Port = Annotated[int, Field(ge=1, le=65535)]


class Secret(Settings):
    """Where a secret is kept. It never stands in the site file."""

    file: FilePath | None = None
    """A file that holds it."""
    env: str | None = None
    """An environment variable that holds it."""

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.file is None) == (self.env is None):
            raise ValueError("give either `file` or `env`")
        return self


class TlsSettings(Settings):
    """TLS 1.2 or newer. The peer's certificate and name are always checked."""

    ca_file: FilePath | None = None
    """The authority that signed the peer's certificate. The default is the system's."""
    cert_file: FilePath | None = None
    """Our own certificate."""
    key_file: FilePath | None = None
    """Its private key, unless `cert_file` holds it."""
    key_password: Secret | None = None
    """The password of that key."""

    @model_validator(mode="after")
    def _key_has_a_certificate(self) -> Self:
        if self.cert_file is None and (self.key_file or self.key_password):
            raise ValueError("a key needs its `cert_file`")
        return self


class BrokerSettings(Settings):
    """`[mqtt]`"""

    host: Host = "127.0.0.1"
    """The broker's address."""
    port: Port = 1883
    """Its port."""
    prefix: Topic = "gridcatch"
    """The start of all the site's topics. Sites that share a broker each need their own."""
    username: str | None = None
    """Our name at the broker."""
    password: Secret | None = None
    """The password for that name."""
    tls: TlsSettings | None = None
    """Connect over TLS."""

    @model_validator(mode="after")
    def _password_has_a_name(self) -> Self:
        if self.password and not self.username:
            raise ValueError("a password needs its `username`")
        return self

    def topic(self, name: str) -> str:
        return f"{self.prefix}/{name}"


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


class ModbusEndpoint(Settings):
    """A Modbus TCP server."""

    host: Host = "127.0.0.1"
    """Its address."""
    port: Port = 502
    """Its port."""
    unit: int = Field(1, ge=0, le=255)
    """The unit id."""
    tls: TlsSettings | None = None
    """Connect over TLS."""


class ModbusLink(ModbusEndpoint):
    """`[actuator.modbus]`"""

    registers: RegisterMap = STANDARD_REGISTERS
    """Where its values are. The default is the standard map."""


class MqttLink(Settings):
    """`[actuator.mqtt]`"""

    topic: Topic | None = None
    """The start of its `command` and `state` topics. The default is `PREFIX/device/ID`."""

    def topic_of(self, device_id: str, broker: BrokerSettings) -> str:
        return self.topic or broker.topic(f"device/{quote(device_id, safe='')}")
