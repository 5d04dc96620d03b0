"""What a search gives."""

from collections.abc import Sequence
from dataclasses import dataclass

from agent.design.paused import Paused
from agent.design.plan import Step


@dataclass(frozen=True)
class Found:
    steps: tuple[Step, ...] | None  # verified, with the whole margin
    promising: Sequence[tuple[Step, ...]] = ()  # where there are none: the few that came closest
    note: str = ""
    paused: Paused | None = None  # it has not ended, and the next frame's can go on from here
