"""What a plant did over some time."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from agent.arrays import Floats


@dataclass(frozen=True, eq=False)
class Trace:
    time_s: Floats
    angle_rad: Floats  # times by the model's `names`
    speed_rad_s: Floats

    @classmethod
    def joined(cls, parts: Sequence["Trace"]) -> "Trace":
        if len(parts) == 1:
            return parts[0]
        return cls(
            np.concatenate([part.time_s for part in parts]),
            np.concatenate([part.angle_rad for part in parts]),
            np.concatenate([part.speed_rad_s for part in parts]),
        )
