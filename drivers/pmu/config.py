"""Configuration frames: what a stream's data frames hold."""

import math
import struct
from dataclasses import dataclass
from enum import IntFlag
from typing import Any

from drivers.pmu.framing import ENVELOPE_BYTES, LONGEST_FRAME, FrameError, Head, Kind, seal

LAST_FRAGMENT = 0xFFFF
NAME_BYTES = 16
_PHASOR_UNIT = 1e-5  # volts or amperes, in a CFG-2's scale


class Format(IntFlag):
    POLAR = 1
    FLOAT_PHASORS = 2
    FLOAT_ANALOGS = 4
    FLOAT_FREQUENCY = 8


@dataclass(frozen=True)
class PhasorChannel:
    name: str
    is_current: bool = False
    scale: float = 1.0  # volts or amperes in one unit of what is sent
    offset_rad: float = 0.0  # taken from the angle that is sent; only a CFG-3 has it


@dataclass(frozen=True)
class AnalogChannel:
    name: str
    scale: float = 1.0  # only a CFG-3 gives these a meaning
    offset: float = 0.0


@dataclass(frozen=True)
class Station:
    name: str
    id: int
    phasors: tuple[PhasorChannel, ...]
    analogs: tuple[AnalogChannel, ...] = ()
    bits: tuple[str, ...] = ()  # 16 to a digital word, the least significant first
    format: Format = Format.FLOAT_PHASORS | Format.FLOAT_ANALOGS | Format.FLOAT_FREQUENCY
    nominal_hz: int = 60
    change_count: int = 0


@dataclass(frozen=True)
class Config:
    stream_id: int
    stations: tuple[Station, ...]
    rate: int  # frames a second; if negative, seconds a frame
    time_base: int = 1_000_000
    version: int = 2  # 1 is the standard of 2005, and 2 that of 2011
    kind: Kind = Kind.CFG2

    @property
    def rate_hz(self) -> float:
        return float(self.rate) if self.rate >= 0 else -1 / self.rate


class _Reader:
    def __init__(self, body: bytes, is_cfg3: bool) -> None:
        self.body, self.is_cfg3, self.at = body, is_cfg3, 0

    def take(self, layout: str) -> tuple[Any, ...]:
        try:
            values = struct.unpack_from(">" + layout, self.body, self.at)
        except struct.error:
            raise FrameError("the configuration ends before its last station does") from None
        self.at += struct.calcsize(">" + layout)
        return values

    def name(self) -> str:
        size = self.take("B")[0] if self.is_cfg3 else NAME_BYTES
        text: str = self.take(f"{size}s")[0].split(b"\0")[0].decode(errors="replace")
        return "".join(c if c.isprintable() else "\ufffd" for c in text.strip())


def decode_config(head: Head, body: bytes) -> Config:
    """The body of a CFG-3 is that of all its fragments, without their continuation indices."""
    reader = _Reader(body, head.kind is Kind.CFG3)
    time_base, count = reader.take("IH")
    stations = tuple(_read_station(reader) for _ in range(count))
    (rate,) = reader.take("h")
    if reader.at != len(body):
        raise FrameError(f"the configuration has {len(body) - reader.at} bytes too many")
    if not (time_base := time_base & 0xFFFFFF):
        raise FrameError("the configuration's time base is zero")
    return Config(head.stream_id, stations, rate, time_base, head.version, head.kind)


def _read_station(reader: _Reader) -> Station:
    name = reader.name()
    station_id, flags, *counts = reader.take("H16x4H" if reader.is_cfg3 else "5H")
    form = Format(flags & 0xF)
    phasor_names = [reader.name() for _ in range(counts[0])]
    analog_names = [reader.name() for _ in range(counts[1])]
    bits = tuple(reader.name() for _ in range(16 * counts[2]))
    phasors = tuple(_read_phasor(reader, name, form) for name in phasor_names)
    analogs = tuple(
        AnalogChannel(name, *reader.take("ff" if reader.is_cfg3 else "4x")) for name in analog_names
    )
    # The digital masks, and a CFG-3's position, class, window and delay.
    reader.take(f"{4 * counts[2] + (21 if reader.is_cfg3 else 0)}x")
    is_50_hz, changes = reader.take("HH")
    return Station(
        name, station_id, phasors, analogs, bits, form, 50 if is_50_hz & 1 else 60, changes
    )


def _read_phasor(reader: _Reader, name: str, form: Format) -> PhasorChannel:
    if reader.is_cfg3:
        kind, scale, offset_rad = reader.take("2xBxff")
        if not math.isfinite(scale + offset_rad):
            raise FrameError(f"the scale of phasor {name!r} is not a number")
        return PhasorChannel(name, bool(kind & 8), scale, offset_rad)
    (unit,) = reader.take("I")
    scale = 1.0 if Format.FLOAT_PHASORS in form else (unit & 0xFFFFFF) * _PHASOR_UNIT
    return PhasorChannel(name, bool(unit >> 24 & 1), scale)


def encode_config(config: Config, time_s: float, longest_frame: int = LONGEST_FRAME) -> list[bytes]:
    """One frame, but for a CFG-3 that needs several."""
    is_cfg3 = config.kind is Kind.CFG3
    body = b"".join(
        [
            struct.pack(">IH", config.time_base, len(config.stations)),
            *(_station_bytes(station, is_cfg3) for station in config.stations),
            struct.pack(">h", config.rate),
        ]
    )
    head = Head.at(config.kind, config.version, config.stream_id, time_s, config.time_base)
    if not is_cfg3:
        return [seal(head, body)]
    room = longest_frame - ENVELOPE_BYTES - 2
    parts = [body[at : at + room] for at in range(0, len(body), room)]
    indices = [0] if len(parts) == 1 else [*range(1, len(parts)), LAST_FRAGMENT]
    return [seal(head, k.to_bytes(2) + part) for k, part in zip(indices, parts, strict=True)]


def _station_bytes(station: Station, is_cfg3: bool) -> bytes:
    def name(text: str) -> bytes:
        data = text.encode()
        return bytes([len(data)]) + data if is_cfg3 else data[:NAME_BYTES].ljust(NAME_BYTES)

    phasors, analogs, words = station.phasors, station.analogs, len(station.bits) // 16
    counts = (station.id, station.format, len(phasors), len(analogs), words)
    parts = [name(station.name), struct.pack(">H16x4H" if is_cfg3 else ">5H", *counts)]
    parts += map(name, [*(p.name for p in phasors), *(a.name for a in analogs), *station.bits])
    if is_cfg3:
        # Component 1 is the positive sequence.
        parts += [
            struct.pack(">2xBxff", 8 * p.is_current + 1, p.scale, p.offset_rad) for p in phasors
        ]
        parts += [struct.pack(">ff", analog.scale, analog.offset) for analog in analogs]
    else:
        parts += [
            bytes([p.is_current]) + round(p.scale / _PHASOR_UNIT).to_bytes(3) for p in phasors
        ]
        parts += [struct.pack(">I", 1)] * len(analogs)
    parts += [struct.pack(">HH", 0, 0xFFFF)] * words
    if is_cfg3:
        parts.append(struct.pack(">3fcii", math.inf, math.inf, math.inf, b"P", 0, 0))
    parts.append(struct.pack(">HH", station.nominal_hz == 50, station.change_count))
    return b"".join(parts)
