"""A search that has stopped for this frame, in a form that the journal can keep."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from agent.arrays import Floats
from agent.design.pulses import Pulses
from agent.design.trials import Looked
from agent.dynamics.batch import Outcomes

_NEVER = 1e9  # JSON has no infinity


@dataclass(frozen=True, eq=False)
class Paused:
    done: int  # how many of its scopes it has explored, and then one more for relief
    looked: Looked  # the pulses that are still of use
    standing: Floats  # the offsets in force, which those start from
    usable: tuple[int, ...]

    def to_json(self) -> dict[str, Any]:
        looked, pulses = self.looked, self.looked.pulses
        moved = np.flatnonzero(pulses.offset.any(axis=0))
        outcomes = np.nan_to_num([*vars(looked.outcomes).values()], nan=_NEVER, posinf=_NEVER)
        return {
            "done": self.done,
            "standing": self.standing.tolist(),
            "usable": list(self.usable),
            "moved": moved.tolist(),
            "offset": pulses.offset[:, moved].tolist(),
            "hold_s": pulses.hold_s[:, moved].tolist(),
            "cost": looked.cost.tolist(),
            "outcomes": outcomes.tolist(),
            "too_low": looked.is_too_low.tolist(),
            "screened": looked.is_screened.tolist(),
        }

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> "Paused":
        cost, standing = np.array(data["cost"], float), np.array(data["standing"], float)
        offset, hold_s = np.zeros((2, len(cost), len(standing)))
        if len(cost):
            offset[:, data["moved"]], hold_s[:, data["moved"]] = data["offset"], data["hold_s"]
        outcomes = np.array(data["outcomes"], float)
        looked = Looked(
            Pulses(offset, hold_s, np.zeros(len(cost))),
            cost,
            Outcomes(*np.where(outcomes == _NEVER, np.inf, outcomes)),
            np.array(data["too_low"], bool),
            np.array(data["screened"], bool),
        )
        return cls(data["done"], looked, standing, tuple(data["usable"]))
