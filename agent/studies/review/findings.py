"""What a review finds. These fields are its JSON, and what its results file stores.

In the JSON, a `ContingencyFinding` also has its fault's `name`, `fault_bus`, `open_branches` and
`clearing_ms`, and a `FalseCommand` its `device`. Both have a `kind`, the `model`, and
`measurements`: `site_pmus`, `assumed_pmus` or `snapshots`.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from agent.studies.faults import Fault

Outcome = Literal[
    "left_alone",
    "rescued",
    "needless",
    "low_frequency",
    "lost_after_alarm",
    "lost_unwarned",
    "harmed",
]
HELD: tuple[Outcome, ...] = "left_alone", "rescued", "needless"
# Outcomes of one rank are as good as each other.
_RANK = {"low_frequency": 1, "lost_after_alarm": 2, "lost_unwarned": 3, "harmed": 3}


@dataclass(frozen=True)
class Course:
    """Times count from the fault's clearing. The extremes end where the grid is lost."""

    lost_at_s: float | None
    swing_deg: float
    frequency_drop_hz: float


@dataclass(frozen=True)
class Run:
    """One contingency with the scheme in the loop."""

    outcome: Outcome
    course: Course
    alone: Course  # with no scheme, and watched for as long
    action: Mapping[str, float]  # peak offsets, by actuator id
    first_command_s: float | None
    alarm_s: float | None  # the first about stability or readiness
    was_ready: bool  # when the fault came

    @property
    def rank(self) -> int:
        return _RANK.get(self.outcome, 0)


@dataclass(frozen=True)
class ContingencyFinding:
    status: Literal["reviewed", "splits_grid"]
    note: str = ""
    critical_clearing_s: float | None = None  # without the scheme
    scheme: Run | None = None
    # How much later the fault may be cleared: the last step that held, and the first that did not.
    later_held_ms: float | None = None
    later_lost_ms: float | None = None
    device_failures: Mapping[str, Run] = field(default_factory=dict)
    pmu_failures: Mapping[str, Run] = field(default_factory=dict)

    def worsened(self, failures: Mapping[str, Run]) -> dict[str, Run]:
        """Those of its failures that end worse than with nothing failed."""
        rank = self.scheme.rank if self.scheme else 0
        return {name: run for name, run in failures.items() if run.rank > rank}


@dataclass(frozen=True)
class FalseCommand:
    """The worst of the times for which it may stand. Its course counts from the command."""

    offset: float
    held_for_s: float | None  # None: it is never taken back
    course: Course
    harm: Literal["synchronism", "frequency"] | None
    deepest: "FalseCommand | None" = None  # with no harm: another time, that drops further


@dataclass(frozen=True)
class DeviceFinding:
    false_commands: tuple[FalseCommand, ...]  # one for each end of its range


Task = Fault | str  # a contingency, or the id of a device
Finding = ContingencyFinding | DeviceFinding
