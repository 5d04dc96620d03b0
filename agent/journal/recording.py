"""The streams as they arrived: kept for a while, and read back.

A recording is the line `gridcatch-pmu 1`, a line of JSON, and then records.

The JSON has `from_s`, when the span begins, and `stream_ids`, in the site's order. After a step of
the host's clock it has `clock`: when, and how far ahead of the arrival times that then was.

A record is big-endian: the arrival time (float64, seconds since 1970), the stream's index (uint16),
a length (uint32), and that many bytes. A stream's first record, and the first after a change,
starts with its configuration frames. An empty record ends a wait for late frames.
"""

import json
import math
import struct
from collections import deque
from collections.abc import Iterator

from agent.errors import InputError
from agent.estimation.monitor import KEPT_S
from agent.scheme.inputs import Frame, HostClock
from drivers.pmu.data import DataFrame, Layout
from drivers.pmu.decoder import Decoder

MAGIC = b"gridcatch-pmu "
_VERSION = b"1"
_RECORD = struct.Struct(">dHI")
_LEAD_S = 3.0  # for the estimate to settle on replay
_MOST_BYTES = 64 << 20


class Recorder:
    def __init__(self, stream_ids: list[int]) -> None:
        self._stream_ids = stream_ids
        self._frames: deque[tuple[float, int, Layout | None, bytes]] = deque()
        self._bytes = 0
        self._host: deque[tuple[float, float]] = deque(maxlen=16)  # its steps: when, and to where

    def add(self, stream: int, frame: DataFrame, now_s: float) -> None:
        self._keep(now_s, stream, frame.layout, frame.raw)

    def host_moved(self, ahead_s: float, now_s: float) -> None:
        self._host.append((now_s, ahead_s))

    def end_wait(self, now_s: float) -> None:
        self._keep(now_s, 0, None, b"")

    def _keep(self, now_s: float, stream: int, layout: Layout | None, data: bytes) -> None:
        frames = self._frames
        frames.append((now_s, stream, layout, data))
        self._bytes += len(data) + 200  # with what Python keeps beside it
        while abs(now_s - frames[0][0]) > KEPT_S + _LEAD_S or self._bytes > _MOST_BYTES:
            self._bytes -= len(frames.popleft()[3]) + 200

    def recording(self, from_s: float, to_s: float, scale_s: float = 0.0) -> bytes:
        """Its times are those of a clock that is `scale_s` ahead of ours."""
        head: dict[str, object] = {"from_s": max(from_s + scale_s, 0.0)}
        head["stream_ids"] = self._stream_ids
        if self._host or scale_s:
            steps = [(0.0, 0.0), *(step for step in self._host if step[0] <= to_s)]
            head["clock"] = [[at_s + scale_s, ahead_s - scale_s] for at_s, ahead_s in steps]
        parts = [MAGIC + _VERSION + b"\n", json.dumps(head).encode() + b"\n"]
        layouts: dict[int, Layout] = {}
        for arrival_s, stream, layout, data in self._frames:
            if from_s - _LEAD_S <= arrival_s <= to_s:
                if layout and layouts.get(stream) is not layout:
                    others = (frames for _, frames in layout.namesakes)
                    layouts[stream], data = layout, b"".join([*others, layout.frames, data])
                parts += _RECORD.pack(arrival_s + scale_s, stream, len(data)), data
        return b"".join(parts)


class Recording:
    def __init__(self, data: bytes, source: str = "recording") -> None:
        self._source = source
        first, _, rest = data.partition(b"\n")
        if not first.startswith(MAGIC):
            raise InputError.at(source, "", "this is not a recording of PMU streams")
        if (version := first.removeprefix(MAGIC)) != _VERSION:
            shown = version[:20].decode("ascii", "replace")
            raise InputError.at(source, "line 1", f"version {shown!r} is unknown: we read 1")
        head, _, self._body = rest.partition(b"\n")
        try:
            fields = json.loads(head)
            self.from_s, self.stream_ids = float(fields["from_s"]), list(fields["stream_ids"])
            steps = fields.get("clock", ())
            self.clock = [(float(at_s), HostClock(float(ahead_s))) for at_s, ahead_s in steps]
        except (ValueError, TypeError, KeyError, RecursionError, OverflowError):
            raise InputError.at(source, "line 2", "its heading is damaged") from None

    def frames(self) -> Iterator[tuple[float, Frame | None]]:
        """Each at its arrival time. None marks the end of a wait."""
        decoders = [Decoder() for _ in self.stream_ids]
        for arrival_s, stream, data in self.records():
            if not data:
                yield arrival_s, None
            for item in decoders[stream].feed(data):
                if isinstance(item, DataFrame):
                    yield arrival_s, Frame(stream, item)

    def records(self) -> Iterator[tuple[float, int, bytes]]:
        """Arrival times, streams and bytes."""
        body, at, count = self._body, 0, 0
        while at < len(body):
            head, count = body[at : at + _RECORD.size].ljust(_RECORD.size, b"\xff"), count + 1
            arrival_s, stream, size = _RECORD.unpack(head)
            at += _RECORD.size + size
            if at > len(body) or stream >= len(self.stream_ids) or not math.isfinite(arrival_s):
                raise InputError.at(self._source, f"record {count}", "it is damaged or cut short")
            yield arrival_s, stream, body[at - size : at]
