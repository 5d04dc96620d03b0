"""Everything that can be prepared before a fault, and the decisions made with it."""

import math
import time
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from agent.arrays import Floats
from agent.design import reasons
from agent.design.deadline import Deadline
from agent.design.emergency import Emergency, margin_of
from agent.design.fleet import Fleet
from agent.design.found import Found
from agent.design.frame_search import Latitude, quick_action
from agent.design.lookup_table import LookupTable
from agent.design.paper.evidence import graded
from agent.design.paper.form import Form
from agent.design.paper.procedure import Procedure, first_moves
from agent.design.paper.waits import offsets_after
from agent.design.plan import Plan, Step, Verdict, standing_offsets
from agent.design.release import Past, plan_release
from agent.design.requests import Answer, Decide, Forecast
from agent.design.retiming import retimed
from agent.design.review import best_of, review
from agent.design.search import least_action
from agent.dynamics.ac import AcDynamics, is_large
from agent.dynamics.batch import Outcomes, Trajectory
from agent.dynamics.detailed import DetailedDynamics
from agent.dynamics.interface import Dynamics
from agent.dynamics.prepare import dynamics_of
from agent.errors import InputError
from agent.grid.topology import BranchName
from agent.models.lossless import NoLosslessFormError
from agent.site.site import Site
from agent.site.snapshot import Snapshot

# The share of a time budget that is planned for. The rest absorbs the machine's jitter.
_PLANNED_SHARE = 0.8
# A plan's verification, over that of a grid at rest. On a large grid the screening before it, which
# a round that found nothing has not timed, is more than the jitter's share would absorb.
_RESERVE, _LARGE_RESERVE = 1.3, 1.8
_LONGEST_PREDICTION_S = 3600.0
_FREQUENCY_SHARE = 0.95  # of the limit: governors set the lowest frequency, and their data err too


def arm(site: Site, unavailable: frozenset[str] = frozenset()) -> "Arming":
    """Prepares to decide for a site, leaving out the `unavailable` actuators. Takes seconds."""
    return Arming(site, unavailable)


def _form_of(site: Site) -> tuple[Form | None, str]:
    try:
        return Form(site), ""
    except NoLosslessFormError as error:
        return None, f"The paper's method does not apply to this case, because {error}."


def _ms_since(began_s: float) -> float:
    return round((time.perf_counter() - began_s) * 1e3, 3)


class Arming:
    def __init__(self, site: Site, unavailable: frozenset[str]) -> None:
        self.site, self.unavailable = site, unavailable
        self._fleet, self._margin = Fleet(site.deliverable), margin_of(site)
        self._fleet.check_ids(unavailable, "unavailable")
        model = site.model
        self._form, self._no_form = _form_of(site)
        self._detailed = dynamics_of(site, detailed=True) if site.detailed else None
        self._dynamics: Dynamics = (
            self._detailed.classical
            if isinstance(self._detailed, DetailedDynamics)
            else dynamics_of(site, v_min=self._v_min())
        )
        still = np.zeros(len(model.names))
        self._at_rest = Snapshot("at rest", None, (), model.names, model.rest_rad, still)
        self._moves: list[Floats] = []
        self._procedure: Procedure | None = None
        usable = [k for k, name in enumerate(self._fleet.ids) if name not in unavailable]
        if self._form and site.settings.design.strategy == "paper":
            self._procedure = Procedure(self._form, self._fleet.reversible(usable))
        elif self._form:
            self._moves = first_moves(self._form.steering().among(usable))
        self._table: LookupTable | None = None
        if site.rescues and not (model.constant_voltages or self._procedure):
            self._table = LookupTable(site, self._dynamics)
        self._hasty: Dynamics | None = None
        if isinstance(self._dynamics, AcDynamics) and not (is_large(model) or self._procedure):
            self._hasty = self._dynamics.with_long_steps()
            self._hasty_verifying_s = self._rehearse(self._at_rest, is_hasty=True)
        if self._detailed and site.detailed:
            self._at_rest = self._detailed.snapshot_of(site.detailed.rest, self._at_rest.name)
            self._rehearse(replace(self._at_rest, state=None))
        self._verifying_s = self._rehearse(self._at_rest)

    def _v_min(self) -> float:
        """The paper's plans end inside this bound, where their verification can then stop."""
        if not (self._form and self.certifies_own_model):
            return 0.0
        is_paper = self.site.settings.design.strategy == "paper"
        region = self._form.region(np.zeros(len(self._fleet.ids))) if is_paper else None
        return region.v_min if region else 0.0

    def _rehearse(self, at_rest: Snapshot, *, is_hasty: bool = False) -> float:
        """Runs the hot path once, so that no snapshot waits for a compiler or a cold cache.

        Returns the time to keep for a verification.
        """
        kick = np.zeros(len(at_rest.names))
        kick[0] = 2.0
        kicked = replace(at_rest, angle_rad=at_rest.angle_rad + kick)
        emergency = self._pose(kicked, None, (), frozenset(), is_hasty)
        idle = emergency.verify(())
        lost = Outcomes(np.full(len(self._margin), 0.5), idle.swing_rad, idle.lowest_hz)
        if self._procedure:
            self._procedure.answer(emergency, Deadline(at_s=0.0))
        elif emergency.usable:
            least_action(emergency, lost, self._moves, Deadline(at_s=0.0))
            if kicked.state:
                quick_action(emergency, self._moves, Deadline(at_s=0.0), Latitude())
        calm = self._pose(at_rest, None, (), frozenset(), is_hasty)
        durations_s = []
        for _ in range(3):
            began_s = time.perf_counter()
            calm.verify(())
            durations_s.append(time.perf_counter() - began_s)
        return (_LARGE_RESERVE if is_large(self.site.model) else _RESERVE) * min(durations_s)

    def _pose(
        self,
        snapshot: Snapshot,
        send_at_s: float | None,
        history: Sequence[Step],
        unavailable: frozenset[str],
        is_hasty: bool = False,
    ) -> Emergency:
        site, limits = self.site, self.site.settings.limits
        if snapshot.names != site.model.names:
            cause = "its machines or buses are not those of the grid that was prepared"
            raise InputError.at(f"snapshot {snapshot.name}", "", cause)
        try:
            opened = tuple(sorted({*map(site.model.branch_index.find, snapshot.open_branches)}))
        except LookupError as error:
            raise InputError.at(f"snapshot {snapshot.name}", "open_branches", str(error)) from None
        self._fleet.check_ids(unavailable, "unavailable")
        left_out, drop_hz = self.unavailable | unavailable, limits.frequency_drop_hz or math.inf
        dynamics = self._hasty if is_hasty and self._hasty else self._dynamics
        if snapshot.state and self._detailed:
            dynamics, drop_hz = self._detailed, drop_hz * _FREQUENCY_SHARE
            left_out |= self._fleet.driving(snapshot.state.tripped)
        return Emergency(
            site,
            self._fleet,
            self._margin,
            dynamics,
            dynamics.simulator_at(snapshot, opened),
            snapshot,
            opened,
            max(limits.decision_ms / 1e3, send_at_s or 0.0),
            tuple(k for k, name in enumerate(self._fleet.ids) if name not in left_out),
            tuple(history),
            drop_hz,
        )

    def decide(
        self,
        snapshot: Snapshot,
        *,
        send_at_s: float | None = None,
        history: Sequence[Step] = (),
        unavailable: frozenset[str] = frozenset(),
        budget_s: float | None = None,
    ) -> Plan:
        """The verdict on a fault-cleared state, with verified steps if it is to act.

        Times count from the snapshot's. The first step leaves at `send_at_s`, or at the site's
        `decision_ms` if that is later. `history` is the steps sent already; the plan releases
        their offsets too, unless they have latched. With `budget_s`, the search stops in time to
        answer within that many real seconds, though never before one round, or before the paper's
        armed designs have been tried. Without, the answer is deterministic. Every step is
        `simulated`: see `graded`.
        """
        request = Decide(snapshot, send_at_s or 0.0, tuple(history), unavailable, budget_s or 0.0)
        return self.decide_by(self.deadline(budget_s), request)

    def deadline(self, budget_s: float | None) -> Deadline:
        if budget_s is None:
            return Deadline()
        at_s = time.perf_counter() + _PLANNED_SHARE * budget_s
        return Deadline(at_s, self._verifying_s, (1 - _PLANNED_SHARE) * budget_s)

    def _asked(self, request: Decide, is_hasty: bool = False) -> Emergency:
        posed = self._pose(
            request.snapshot, request.send_at_s, request.history, request.unavailable, is_hasty
        )
        return posed.with_window(request.window_s)

    def decide_by(self, deadline: Deadline, request: Decide) -> Plan:
        """`decide` for the daemon, which keeps the deadline's checks so that it can replay."""
        began_s = time.perf_counter()
        may_hasten = bool(request.may_hasten and self._hasty and not request.snapshot.state)
        is_hasty = may_hasten and deadline.calls_for_haste(self._hasty_verifying_s)
        emergency = self._asked(request, is_hasty)
        verdict: Verdict = "act"
        if steps := retimed(emergency, request.earlier):
            reason = f"{reasons.LATE} {reasons.action(emergency, steps)}"
        else:
            verdict, steps, reason = self._answer(emergency, deadline)
        if self._detailed and request.snapshot.state is None:
            reason = f"{reason} {reasons.ROTORS_ONLY}"
        return Plan(request.name, verdict, reason, _ms_since(began_s), steps)

    def _answer(
        self, emergency: Emergency, deadline: Deadline
    ) -> tuple[Verdict, tuple[Step, ...], str]:
        idle = emergency.verify(())
        alone = reasons.left_alone(emergency, idle)
        standing = {self._fleet.index[name] for name in standing_offsets(emergency.history)}
        reversible = self._fleet.reversible(emergency.usable)
        if np.isinf(idle.lost_at_s).all() and standing.isdisjoint(reversible):
            return "no_action", (), alone
        found = self._search(emergency, idle, deadline) if emergency.usable else Found(None)
        if found.steps:
            action = reasons.action(emergency, found.steps)
            return "act", found.steps, f"{alone} {action} {found.note}".rstrip()
        reason = f"{alone} {found.note or reasons.no_rescue(emergency)}"
        if self.site.settings.design.best_effort and np.isfinite(idle.lost_at_s[0]):
            steps, risk = best_of(emergency, found.promising, only_fair=True)
            if steps:
                return "no_rescue", steps, f"{reason} {reasons.best_effort(emergency, steps, risk)}"
        return "no_rescue", (), reason

    def _search(
        self, emergency: Emergency, given: Outcomes | Latitude, deadline: Deadline
    ) -> Found:
        """`given` is a snapshot's outcome if left alone, or else the search must fit a frame."""
        if self.site.settings.design.strategy == "paper":
            if self._procedure is None:
                return Found(None, note=self._no_form)
            answer = self._procedure.answer(emergency, deadline)
            return Found(answer.steps or None, note=answer.reason)
        moves = (self._table and self._table.nearest(emergency.snapshot)) or self._moves
        if isinstance(given, Latitude):
            return quick_action(emergency, moves, deadline, given)
        return least_action(emergency, given, moves, deadline)

    def review(self, deadline: Deadline, request: Decide) -> Answer:
        """`decide_by` for an event that gives a state at every frame."""
        began_s, snapshot = time.perf_counter(), request.snapshot
        emergency = self._asked(request)

        def search(posed: Emergency, latitude: Latitude) -> Found:
            steps = retimed(posed, request.earlier)
            return Found(steps) if steps else self._search(posed, latitude, deadline)

        found = review(emergency, request, search, deadline)
        forecast = None
        if found.look_again_s:
            steps = found.steps or request.planned or ()
            path = emergency.trace(steps, found.look_again_s)
            forecast = Forecast(
                path.time_s[1], path.angle_rad, path.speed_rad_s, found.look_again_s
            )
        steps = () if found.stands and found.verdict == "no_rescue" else found.steps
        plan = Plan(snapshot.name, found.verdict, found.reason, _ms_since(began_s), steps)
        checks = tuple(deadline.checks)
        return Answer(plan, checks, found.stands, forecast, found.window_s, found.paused)

    def graded(self, snapshot: Snapshot, plan: Plan, history: Sequence[Step] = ()) -> Plan:
        """The plan with each step's evidence, which `decide` leaves at `simulated`.

        It builds certificates, so it belongs after the first step has been sent.
        """
        # No certificate covers exciters or governors.
        if self._form is None or not plan.steps or snapshot.state:
            return plan
        emergency = self._pose(snapshot, None, history, frozenset())
        # A certificate is about the paper's model, and never overrules the site's own.
        is_sound = self._form.ac is None or self._form.ac.is_stable_at_rest
        if not (is_sound and self._holds(emergency, plan.steps)):
            return replace(plan, steps=tuple(replace(s, evidence="simulated") for s in plan.steps))
        return replace(plan, steps=graded(self._form, emergency, plan.steps))

    @property
    def certifies_own_model(self) -> bool:
        """Whether `energy` is about the site's model, and not a lossless form of it."""
        return self._form is not None and self._form.ac is None

    def energy(
        self, snapshot: Snapshot, steps: Sequence[Step], trajectory: Trajectory
    ) -> tuple[Floats, float] | None:
        """V at each time of the trajectory, and V_min, about the equilibrium that the steps leave.

        None where that equilibrium has no certificate.
        """
        emergency = self._pose(snapshot, None, (), frozenset())
        offsets = offsets_after(emergency, steps)
        if not (self._form and (region := self._form.region(offsets, emergency.opened))):
            return None
        return region.energies(trajectory.angle_rad, trajectory.speed_rad_s)[0], region.v_min

    def holds(
        self, snapshot: Snapshot, steps: Sequence[Step], *, history: Sequence[Step] = ()
    ) -> bool:
        """Whether these steps hold the grid, with the site's margin and its available devices."""
        return self._holds(self._pose(snapshot, None, history, frozenset()), steps)

    def _holds(self, emergency: Emergency, steps: Sequence[Step]) -> bool:
        self._fleet.check([*emergency.history, *steps])
        if any(self.unavailable & step.offsets.keys() for step in steps):
            return False
        return emergency.holds(steps)

    def predict(
        self, snapshot: Snapshot, steps: Sequence[Step] = (), until_s: float = 10.0
    ) -> Trajectory:
        """The angles and speeds that follow from the snapshot under these steps."""
        self._fleet.check(steps)
        if not 0 < until_s <= _LONGEST_PREDICTION_S:
            cause = f"must be above 0 and at most {_LONGEST_PREDICTION_S:g} seconds"
            raise InputError.at("predict", "until_s", cause)
        return self._pose(snapshot, None, (), frozenset()).trace(steps, until_s)

    def plan_return(
        self,
        offsets: Mapping[str, float],
        open_branches: tuple[BranchName, ...] = (),
        past: Past | None = None,
    ) -> Plan:
        """A verified release of the unlatched offsets in force. Times count from now."""
        began_s = time.perf_counter()

        def pose(state: Snapshot, history: tuple[Step, ...]) -> Emergency:
            # Standing offsets may have taken the frequency past its limit; release is the cure.
            return replace(self._pose(state, None, history, frozenset()), drop_limit_hz=math.inf)

        at_rest = replace(self._at_rest, open_branches=open_branches)
        verdict, steps, reason = plan_release(self._fleet, offsets, at_rest, past, pose)
        return Plan("return", verdict, reason, _ms_since(began_s), steps)
