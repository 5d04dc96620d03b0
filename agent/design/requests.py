"""What the scheme asks of the planner, and what comes back."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from agent.arrays import Floats
from agent.design.paused import Paused
from agent.design.plan import Plan, Step
from agent.design.release import Past
from agent.grid.operating_point import OperatingPoint
from agent.grid.topology import BranchName
from agent.site.export import Export, point_on, site_on
from agent.site.latched import site_after
from agent.site.site import Site
from agent.site.snapshot import Snapshot, parse_snapshot

# By how much a look may overrun its time. A plan that is made again would leave later still.
OVERRUNS_S = 0.01, 0.02, 0.03
_BY_BRANCH = ("closed", "shift_deg", "more_susceptance_pu")


@dataclass(frozen=True)
class Arm:
    """What an arming is made from, in a form that the journal can keep."""

    point: OperatingPoint | None = None  # None for the case file's own
    unavailable: frozenset[str] = frozenset()
    queues_s: Mapping[str, float] = field(default_factory=dict)  # added to these devices' delays
    export: Export | None = None  # in place of the case file. `point` is then laid over it.
    latched: Mapping[str, float] = field(default_factory=dict)  # offsets, by actuator
    reported: Mapping[str, float] = field(default_factory=dict)  # as `point` or `export` has them

    def applied_to(self, site: Site) -> Site:
        point, filed = self.point, site
        if self.export:
            site = site_on(site, self.export, self.latched)
            point = point and point_on(point, site.model.layout)
        if queues_s := self.queues_s:
            later = (replace(a, delay_s=a.delay_s + queues_s.get(a.id, 0)) for a in site.actuators)
            site = replace(site, actuators=tuple(later))
        return site_after(site.at(point) if point else site, self.latched, self.reported, filed)

    def to_json(self) -> dict[str, Any]:
        point: dict[str, Any] | None = None
        if self.point:
            point = {
                "generation_mw": {k: float(mw) for k, mw in self.point.generation_mw.items()},
                "load_mw": {str(k): float(mw) for k, mw in self.point.load_mw.items()},
            }
            for name in _BY_BRANCH:
                values = getattr(self.point, name).items()
                point[name] = [[branch.to_json(), float(value)] for branch, value in values]
        given = {"queues_s": self.queues_s, "latched": self.latched, "reported": self.reported}
        more = {key: dict(values) for key, values in given.items() if values}
        export = {"export": self.export.to_json()} if self.export else {}
        return {"point": point, "unavailable": sorted(self.unavailable), **more, **export}

    @classmethod
    def from_json(cls, data: Mapping[str, Any], exports: Path = Path()) -> "Arm":
        """`exports` is the folder in which the journal keeps them."""
        point = None
        if values := data["point"]:
            by_branch: dict[str, Any] = {
                name: {branch_from_json(branch): value for branch, value in values[name]}
                for name in _BY_BRANCH
            }
            loads_mw = {int(bus): mw for bus, mw in values["load_mw"].items()}
            point = OperatingPoint(values["generation_mw"], loads_mw, **by_branch)
        export = Export.from_json(data["export"], exports) if "export" in data else None
        return cls(
            point,
            frozenset(data["unavailable"]),
            data.get("queues_s", {}),
            export,
            data.get("latched", {}),
            data.get("reported", {}),
        )


@dataclass(frozen=True, eq=False)
class Forecast:
    """What the rotors should do until the next look, at even steps from the snapshot's time."""

    step_s: float
    angle_rad: Floats  # times by nodes
    speed_rad_s: Floats
    look_again_s: float

    def at(self, time_s: float) -> tuple[Floats, Floats]:
        row = min(max(round(time_s / self.step_s), 0), len(self.angle_rad) - 1)
        speed_rad_s = self.speed_rad_s[row]
        return self.angle_rad[row] + speed_rad_s * (time_s - row * self.step_s), speed_rad_s


@dataclass(frozen=True)
class Answer:
    plan: Plan
    checks: tuple[bool, ...] = ()  # of the deadline. With these, a replay gives the same plan.
    stands: bool = False  # the steps to come stay as they are
    forecast: Forecast | None = None
    window_s: float | None = None  # over which the plan holds, in place of the one asked for
    paused: Paused | None = None  # a search for the next look to go on with


@dataclass(frozen=True)
class Decide:
    """Times count from the snapshot's."""

    snapshot: Snapshot
    send_at_s: float
    history: tuple[Step, ...]
    unavailable: frozenset[str]
    budget_s: float  # real time
    # Where every frame gives a state: the steps to come, and whether a fault is still on.
    planned: tuple[Step, ...] | None = None
    is_faulted: bool = False
    faulted_s: float = 0.0  # for how long so far
    has_given_up: bool = False  # on new actions, after too long of them
    window_s: float = 0.0  # how much later than the margin allows the plan may leave
    earlier: tuple[Step, ...] = ()  # a plan for this event that came too late
    paused: Paused | None = None  # from the last look, if nothing has changed since
    may_hasten: bool = True  # or pause. A journal that does not say so was decided without.

    @property
    def name(self) -> str:
        return self.snapshot.name

    def to_json(self) -> dict[str, Any]:
        """Without the snapshot, which has its own record."""
        return (
            {
                "send_at_s": self.send_at_s,
                "history": _steps_to_json(self.history),
                "unavailable": sorted(self.unavailable),
                "budget_s": self.budget_s,
            }
            | self._lateness()
            | self._followed()
        )

    def _lateness(self) -> dict[str, Any]:
        given = {"window_s": self.window_s, "earlier": _steps_to_json(self.earlier)}
        given["may_hasten"] = self.may_hasten
        return {key: value for key, value in given.items() if value}

    def _followed(self) -> dict[str, Any]:
        if self.planned is None:
            return {}
        return {
            "planned": _steps_to_json(self.planned),
            "faulted": self.is_faulted,
            "faulted_s": self.faulted_s,
            "given_up": self.has_given_up,
        } | ({"paused": self.paused.to_json()} if self.paused else {})

    @classmethod
    def from_json(cls, data: Mapping[str, Any], snapshot: Snapshot) -> "Decide":
        history, unavailable = _steps_from_json(data["history"]), frozenset(data["unavailable"])
        planned = _steps_from_json(data["planned"]) if "planned" in data else None
        timing = data["send_at_s"], history, unavailable, data["budget_s"]
        lateness = data.get("window_s", 0.0), _steps_from_json(data.get("earlier", ()))
        fault = data.get("faulted", False), data.get("faulted_s", 0.0)
        given_up, may_hasten = data.get("given_up", False), data.get("may_hasten", False)
        paused = Paused.from_json(data["paused"]) if "paused" in data else None
        return cls(snapshot, *timing, planned, *fault, given_up, *lateness, paused, may_hasten)


@dataclass(frozen=True)
class Release:
    """Times count from the answer."""

    offsets: Mapping[str, float]
    open_branches: tuple[BranchName, ...]
    past: Past | None = None
    name = "return"

    def to_json(self) -> dict[str, Any]:
        past = self.past and {
            "snapshot": self.past.snapshot.to_json(),
            "history": _steps_to_json(self.past.history),
            "age_s": self.past.age_s,
        }
        opened = [branch.to_json() for branch in self.open_branches]
        return {"offsets": dict(self.offsets), "open_branches": opened, "past": past}

    @classmethod
    def from_json(cls, data: Mapping[str, Any], site: Site) -> "Release":
        past = None
        if then := data["past"]:
            snapshot = parse_snapshot(then["snapshot"], site, "the journal's snapshot")
            past = Past(snapshot, _steps_from_json(then["history"]), then["age_s"])
        return cls(data["offsets"], tuple(map(branch_from_json, data["open_branches"])), past)


Request = Decide | Release


def _steps_to_json(steps: Sequence[Step]) -> list[dict[str, Any]]:
    return [{"at_s": step.at_s, "offsets": dict(step.offsets)} for step in steps]


def _steps_from_json(steps: Sequence[Mapping[str, Any]]) -> tuple[Step, ...]:
    return tuple(Step(step["at_s"], step["offsets"]) for step in steps)


def branch_from_json(data: Mapping[str, Any]) -> BranchName:
    return BranchName(data["from"], data["to"], data.get("circuit"))
