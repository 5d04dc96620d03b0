"""A finished review: its findings in order, and what they add up to."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any, Literal

from agent.site.site import Site
from agent.studies.basis import basis_json
from agent.studies.faults import Fault
from agent.studies.review.findings import (
    HELD,
    ContingencyFinding,
    DeviceFinding,
    FalseCommand,
    Finding,
    Outcome,
    Run,
    Task,
)
from agent.studies.review.setting import Setting
from agent.validation import listed

OUTCOMES: dict[Outcome, str] = {
    "left_alone": "holds, with no command",
    "rescued": "rescued",
    "needless": "holds, after needless commands",
    "low_frequency": "in step, but past the frequency limit",
    "lost_after_alarm": "lost, after an alarm",
    "lost_unwarned": "lost, with no alarm in time",
    "harmed": "harmed by the scheme",
}

Part = Literal["device", "pmu"]


@dataclass(frozen=True)
class PartFailure:
    """One device or PMU, over all contingencies."""

    name: str
    runs: int
    worse: list[tuple[Fault, Run]]
    needless: list[Fault]  # that the scheme leaves alone while the part works
    not_ready: int


@dataclass(frozen=True)
class Conclusion:
    question: str
    answer: str
    is_good: bool


class Review:
    def __init__(
        self, site: Site, setting: Setting, faults: Sequence[Fault], found: Mapping[Task, Finding]
    ) -> None:
        self.site, self.setting = site, setting
        pairs = [(f, one) for f in faults if isinstance(one := found[f], ContingencyFinding)]
        self.contingencies = sorted(pairs, key=lambda pair: _danger(pair[1]))
        self.runs = [(fault, one.scheme) for fault, one in self.contingencies if one.scheme]
        self.false_commands: list[tuple[str, FalseCommand]] = [
            (actuator.id, command)
            for actuator in site.actuators
            if isinstance(one := found[actuator.id], DeviceFinding)
            for command in one.false_commands
        ]
        self.false_commands.sort(key=lambda pair: (not pair[1].harm, -pair[1].course.swing_deg))

    def failures(self, part: Part) -> list[PartFailure]:
        """Those that matter most come first."""
        names = [a.id for a in self.site.actuators] if part == "device" else self.setting.pmus
        found = [self._failure(part, name) for name in names]
        return sorted(found, key=lambda f: (-len(f.worse), -len(f.needless), -f.not_ready, -f.runs))

    def _failure(self, part: Part, name: str) -> PartFailure:
        tried = [
            (fault, one.scheme, run)
            for fault, one in self.contingencies
            if (run := (one.device_failures if part == "device" else one.pmu_failures).get(name))
            and one.scheme
        ]
        return PartFailure(
            name,
            len(tried),
            [(fault, run) for fault, whole, run in tried if run.rank > whole.rank],
            [f for f, whole, run in tried if (whole.outcome, run.outcome) == _NEWLY_NEEDLESS],
            sum(not run.was_ready for _, _, run in tried),
        )

    def conclusions(self) -> list[Conclusion]:
        return [
            self._on_contingencies(),
            self._on_failures("device", "device"),
            self._on_failures("pmu", "PMU"),
            self._on_false_commands(),
        ]

    def _on_contingencies(self) -> Conclusion:
        counts = Counter(run.outcome for _, run in self.runs)
        parts = [f"{counts[key]} × {words}" for key, words in OUTCOMES.items() if key in counts]
        if skipped := len(self.contingencies) - len(self.runs):
            parts.append(f"{skipped} × not studied, since the grid splits")
        held = sum(counts[outcome] for outcome in HELD)
        answer = f"It holds in {held} of {len(self.contingencies)}. Outcomes: {'; '.join(parts)}."
        is_good = held == len(self.contingencies)
        return Conclusion("Does the grid hold through each contingency?", answer, is_good)

    def _on_failures(self, part: Part, noun: str) -> Conclusion:
        question, failures = f"Does any one failed {noun} make it worse?", self.failures(part)
        if not failures:
            return Conclusion(question, "Not studied: the site has no PMUs.", False)
        if not self.runs:
            return Conclusion(question, "Not studied: every contingency splits the grid.", False)
        if not (runs := sum(one.runs for one in failures)):
            if any(run.course.lost_at_s is not None for _, run in self.runs):
                return Conclusion(question, "Not studied: the grid is lost anyway.", False)
            return Conclusion(question, "No: none is sent a command in any contingency.", True)
        if not (worse := [one for one in failures if one.worse]):
            return Conclusion(question, f"No, in none of {runs} runs.", True)
        count, names = sum(len(one.worse) for one in worse), listed(one.name for one in worse)
        return Conclusion(
            question, f"Yes, in {count} of {runs} runs with one failed: {names}.", False
        )

    def _on_false_commands(self) -> Conclusion:
        question, count = "Does any one false command do harm?", len(self.false_commands)
        if harmful := [name for name, command in self.false_commands if command.harm]:
            names = listed(dict.fromkeys(harmful))
            return Conclusion(question, f"Yes, {len(harmful)} of {count} do: {names}.", False)
        has_limit = self.site.settings.limits.frequency_drop_hz is not None
        what = (
            "or passes the frequency limit" if has_limit else "(the site sets no frequency limit)"
        )
        return Conclusion(question, f"No: none of {count} loses synchronism {what}.", True)

    def to_json(self) -> Iterator[dict[str, Any]]:
        basis = basis_json(self.site) | {"measurements": self.setting.source}
        for fault, finding in self.contingencies:
            head = {"kind": "contingency", **fault.to_json(), "clearing_ms": fault.clearing_ms}
            yield head | asdict(finding) | basis
        for device, command in self.false_commands:
            yield {"kind": "false_command", "device": device} | asdict(command) | basis


_NEWLY_NEEDLESS = "left_alone", "needless"


def _danger(finding: ContingencyFinding) -> tuple[float, ...]:
    if (run := finding.scheme) is None:
        return (1,)
    return 0, -run.rank, finding.later_held_ms or 0.0, -run.course.swing_deg
