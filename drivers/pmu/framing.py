"""The envelope that all C37.118 frames share, and finding frames in a stream of bytes."""

import heapq
import re
import struct
from binascii import crc_hqx
from enum import IntEnum
from typing import NamedTuple

LONGEST_FRAME = 0xFFFF
_HEAD = struct.Struct(">BBHHII")
HEAD_BYTES = _HEAD.size
ENVELOPE_BYTES = HEAD_BYTES + 2

# 0xAA, then a frame type of 0 to 5 with version 1 (2005) or 2 (2011), then the size.
_START = re.compile(rb"\xaa[\x01\x02\x11\x12\x21\x22\x31\x32\x41\x42\x51\x52](?=..)", re.DOTALL)
_CHECKS_PER_BYTE = 64


class FrameError(ValueError):
    """The peer sent a frame whose CRC is right and whose contents make no sense."""


class Kind(IntEnum):
    DATA = 0
    HEADER = 1
    CFG1 = 2
    CFG2 = 3
    COMMAND = 4
    CFG3 = 5


class Command(IntEnum):
    STOP = 1
    START = 2
    SEND_HEADER = 3
    SEND_CFG1 = 4
    SEND_CFG2 = 5
    SEND_CFG3 = 6


class Head(NamedTuple):
    kind: Kind
    version: int
    stream_id: int
    second: int
    fraction: int  # in parts of the configuration's time base
    time_quality: int = 0

    @classmethod
    def at(
        cls,
        kind: Kind,
        version: int,
        stream_id: int,
        time_s: float,
        time_base: int,
        quality: int = 0,
    ) -> "Head":
        carry, fraction = divmod(round(time_s % 1 * time_base), time_base)
        return cls(kind, version, stream_id, int(time_s) + carry, fraction, quality)

    @classmethod
    def of(cls, frame: bytes) -> "Head":
        _, sync, _, stream_id, second, word = _HEAD.unpack_from(frame)
        return cls(Kind(sync >> 4), sync & 0xF, stream_id, second, word & 0xFFFFFF, word >> 24)


def seal(head: Head, body: bytes) -> bytes:
    size = len(body) + ENVELOPE_BYTES
    if size > LONGEST_FRAME:
        raise ValueError(f"a frame holds {LONGEST_FRAME} bytes, not {size}")
    sync, word = head.kind << 4 | head.version, head.time_quality << 24 | head.fraction
    frame = _HEAD.pack(0xAA, sync, size, head.stream_id, head.second, word) + body
    return frame + crc_hqx(frame, 0xFFFF).to_bytes(2)


def body_of(frame: bytes) -> bytes:
    return frame[HEAD_BYTES:-2]


def encode_command(stream_id: int, command: Command, time_s: float) -> bytes:
    version = 2 if command is Command.SEND_CFG3 else 1
    return seal(Head(Kind.COMMAND, version, stream_id, int(time_s), 0), command.to_bytes(2))


class Splitter:
    """Cuts bytes, however they are chunked, into frames whose CRC is right.

    A damaged size field may promise 64 kB, which is many seconds of frames. So every possible
    start is a candidate, and the first to end in a right CRC wins.
    """

    def __init__(self) -> None:
        self.skipped_bytes = 0
        self._buffer = bytearray()
        self._origin = 0  # of the buffer in the stream; the offsets below are in the stream
        self._scanned = 0
        self._candidates: list[tuple[int, int]] = []  # a heap of (end, start)
        self._usual = b""  # the last frame's type, size and stream id
        self._credit_bytes = _CHECKS_PER_BYTE * LONGEST_FRAME

    @property
    def pending_bytes(self) -> int:
        return len(self._buffer)

    def feed(self, data: bytes) -> list[bytes]:
        self._buffer += data
        self._credit_bytes += _CHECKS_PER_BYTE * len(data)
        frames = []
        while span := self._next_span():
            start, end = span
            frames.append(bytes(self._buffer[start:end]))
            self._usual = frames[-1][:6]
            self.skipped_bytes += start
            self._drop(end)
            self._candidates.clear()
            self._scanned = self._origin
        if (excess := len(self._buffer) - LONGEST_FRAME) > 0:
            self.skipped_bytes += excess
            self._drop(excess)
        self._credit_bytes = min(self._credit_bytes, _CHECKS_PER_BYTE * LONGEST_FRAME)
        return frames

    def _drop(self, count: int) -> None:
        del self._buffer[:count]
        self._origin += count

    def _next_span(self) -> tuple[int, int] | None:
        buffer = self._buffer
        if self._scanned == self._origin and _START.match(buffer):
            size = int.from_bytes(buffer[2:4])
            if size > len(buffer):
                if buffer[:6] == self._usual:
                    return None
            elif size >= ENVELOPE_BYTES and crc_hqx(buffer[:size], 0xFFFF) == 0:
                return 0, size
        return self._hunt()

    def _hunt(self) -> tuple[int, int] | None:
        buffer, origin, candidates = self._buffer, self._origin, self._candidates
        while True:
            found = _START.search(buffer, self._scanned - origin)
            reach = found.start() if found else len(buffer)
            while candidates and candidates[0][0] - origin <= reach:
                end, start = heapq.heappop(candidates)
                if self._is_sound(start - origin, end - origin):
                    return start - origin, end - origin
            if not found:
                self._scanned = max(self._scanned, origin + len(buffer) - 3)
                return None
            self._scanned = origin + found.end()
            if (size := int.from_bytes(buffer[reach + 2 : reach + 4])) >= ENVELOPE_BYTES:
                heapq.heappush(candidates, (origin + reach + size, origin + reach))

    def _is_sound(self, start: int, end: int) -> bool:
        # The credit keeps the work linear where every other byte looks like a start.
        if end - start > self._credit_bytes:
            return False
        self._credit_bytes -= end - start
        return crc_hqx(self._buffer[start:end], 0xFFFF) == 0
