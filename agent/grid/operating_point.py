"""What SCADA reports to differ from the case file."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from agent.grid.topology import BranchName


@dataclass(frozen=True)
class OperatingPoint:
    generation_mw: Mapping[str, float] = field(default_factory=dict)  # by the model's `names`
    load_mw: Mapping[int, float] = field(default_factory=dict)  # by bus; power factor is kept
    closed: Mapping[BranchName, bool] = field(default_factory=dict)  # breaker states
    shift_deg: Mapping[BranchName, float] = field(default_factory=dict)  # absolute, as named
    more_susceptance_pu: Mapping[BranchName, float] = field(default_factory=dict)  # than the file's
