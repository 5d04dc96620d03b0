"""From a stream's bytes to its configurations and data frames. No I/O."""

from dataclasses import dataclass

from drivers.pmu.config import LAST_FRAGMENT, Config, decode_config
from drivers.pmu.data import DataFrame, Layout
from drivers.pmu.framing import FrameError, Head, Kind, Splitter, body_of

_LONGEST_CONFIG_BYTES = 1 << 20
_MOST_STREAMS = 256


@dataclass(frozen=True)
class Unreadable:
    """A frame with a right CRC that could not be read. A fresh configuration may help."""

    cause: str


class Decoder:
    """Raises nothing, whatever it is fed, and holds a bounded amount."""

    def __init__(self) -> None:
        self.splitter = Splitter()
        self._layouts: dict[int, Layout] = {}
        self._fragments, self._fragment_frames = bytearray(), bytearray()
        self._next_fragment = 0

    def feed(self, data: bytes) -> list[Config | DataFrame | Unreadable]:
        found: list[Config | DataFrame | Unreadable] = []
        for frame in self.splitter.feed(data):
            try:
                if item := self._read(Head.of(frame), frame):
                    found.append(item)
            except FrameError as error:
                found.append(Unreadable(str(error)))
        return found

    def _read(self, head: Head, frame: bytes) -> Config | DataFrame | None:
        if head.kind is Kind.DATA:
            if head.stream_id not in self._layouts:
                raise FrameError(f"a data frame of stream {head.stream_id} has no configuration")
            return self._layouts[head.stream_id].decode(head, frame)
        # A CFG-1 tells what a device could send, not what it does.
        if head.kind not in (Kind.CFG2, Kind.CFG3):
            return None
        try:
            body = self._joined(frame) if head.kind is Kind.CFG3 else body_of(frame)
            if body is None:
                return None
            frames = bytes(self._fragment_frames) if head.kind is Kind.CFG3 else frame
            return self._adopt(decode_config(head, body), frames)
        except FrameError:
            self._layouts.pop(head.stream_id, None)  # it may no longer be true
            raise

    def _joined(self, frame: bytes) -> bytes | None:
        body = body_of(frame)
        index, part = int.from_bytes(body[:2]), body[2:]
        expected, self._next_fragment = self._next_fragment, 0
        if index <= 1:
            self._fragments.clear()
            self._fragment_frames.clear()
        elif not expected or index not in (expected, LAST_FRAGMENT):
            raise FrameError("a fragment of the configuration is missing")
        if len(self._fragment_frames) + len(frame) > _LONGEST_CONFIG_BYTES:
            raise FrameError("the configuration is over 1 MiB long")
        self._fragments += part
        self._fragment_frames += frame
        if index in (0, LAST_FRAGMENT):
            return bytes(self._fragments)
        self._next_fragment = index + 1
        return None

    def _adopt(self, config: Config, frames: bytes) -> Config:
        known = self._layouts.get(config.stream_id)
        if known and (known.config == config or _abridges(config, known.config)):
            return known.config
        if not known and len(self._layouts) == _MOST_STREAMS:
            del self._layouts[next(iter(self._layouts))]
        self._layouts[config.stream_id] = Layout(config, frames)
        return config


def _abridges(new: Config, known: Config) -> bool:
    """Whether `new` is the CFG-2 of a known CFG-3, which has the full names and the offsets."""

    def outline(config: Config) -> list[object]:
        stations = [
            (s.id, s.change_count, s.format, len(s.phasors), len(s.analogs), len(s.bits))
            for s in config.stations
        ]
        return [config.rate, config.time_base, stations]

    return (new.kind, known.kind) == (Kind.CFG2, Kind.CFG3) and outline(new) == outline(known)
