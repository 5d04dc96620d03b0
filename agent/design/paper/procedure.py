"""The paper's structural remedial actions, as a strategy.

Arming designs a first equilibrium for each group of devices, and a way back from each. Deciding
times them against the snapshot, and returns the first that is verified.
"""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain

import numpy as np

from agent.arrays import Floats
from agent.design.emergency import Emergency
from agent.design.paper.first import least_angles, widest_margin
from agent.design.paper.form import Form
from agent.design.paper.steering import INJECTIONS, LINES, Steering
from agent.design.paper.waits import PATIENCES, landing_s, timed
from agent.design.paper.way_back import Navigator, WayBack, staged
from agent.design.plan import Step
from agent.design.pulses import Pulses, Timetable
from agent.design.search import Deadline

_FIRST_LOOK_S = 3.0
_NAVIGATING_S = 1.0  # allowed for certifying a way back that arming could not foresee
_UNCERTIFIED_STAGES = (1, 4)
_WAYS = {
    "direct": "the return is direct",
    "spaced": "the way back is by {} equally spaced equilibria",
    "qcqp": "the way back is by {} hop(s) in the lines' settings",
    "staged": "the offsets are given up by {} equilibria between",
}


@dataclass(frozen=True, eq=False)
class Design:
    means: str  # what sets the first equilibrium, in words
    first: Floats
    way_back: WayBack | None = None  # a certified one


@dataclass(frozen=True)
class Outcome:
    steps: tuple[Step, ...]  # none where nothing was verified
    reason: str


def groups(steering: Steering, *, shedding: bool) -> Iterator[tuple[str, Steering]]:
    """The sets of devices that may set the first equilibrium, in the paper's order."""
    if shedding and not (steering.fleet.is_load & (steering.low < 0)).any():
        return
    steering = steering if shedding else steering.without_shedding()
    injections, lines = steering.of_kinds(INJECTIONS), steering.of_kinds(LINES)
    if injections.free.any():
        yield "injections", injections
    if lines.free.any() and not shedding:
        yield "the lines' settings", lines
    if injections.free.any() and lines.free.any():
        yield "injections and the lines' settings", steering


def first_moves(steering: Steering) -> list[Floats]:
    """For the least-action search: the least angles without shedding, and then with it."""
    widest = (list(groups(steering, shedding=shedding))[-1:] for shedding in (False, True))
    moves = (least_angles(group) for _, group in chain.from_iterable(widest))
    return [move for move in moves if move.any()]


class Procedure:
    def __init__(self, form: Form, usable: Collection[int]) -> None:
        self._form, self._usable = form, set(usable)
        steering = form.steering().among(usable)
        navigator = Navigator(steering, form.region)
        self.designs = {
            shedding: [
                replace(design, way_back=navigator.way_back(design.first))
                for design in _novel(_least_angles(steering, shedding), [])
            ]
            for shedding in (False, True)
        }

    def answer(self, emergency: Emergency, deadline: Deadline) -> Outcome:
        """What was designed while arming is always tried; the rest only before the deadline."""
        timetable = Timetable(emergency)
        steering = self._form.steering(emergency.opened).among(emergency.usable)
        tried: list[Floats] = []
        promising, hurried = 0, False

        def fresh(shedding: bool) -> Iterator[Design]:
            nonlocal hurried
            designs = self._for_the_snapshot(emergency, steering, shedding)
            while deadline.allows(0.0):
                if (design := next(designs, None)) is None:
                    return
                yield design
            hurried = True

        held = [Design("the offsets in force", timetable.standing)]
        for design in _novel(
            chain(
                (self._recognised(emergency, design) for design in held),
                *(
                    chain(self._armed(emergency, steering, shedding), fresh(shedding))
                    for shedding in (False, True)
                ),
            ),
            tried,
        ):
            if _catches(emergency, timetable, design.first):
                promising += 1
                if outcome := self._returned(emergency, steering, design, deadline):
                    return outcome
        return Outcome((), _why_not(len(tried), promising, hurried))

    def _as_armed(self, emergency: Emergency, design: Design) -> bool:
        """Whether its certificates still describe the grid, and its devices are all there."""
        stops = design.way_back.stops if design.way_back else ()
        used = np.flatnonzero(np.any([design.first, *(stop.offsets for stop in stops)], axis=0))
        intact = not emergency.opened and not _stuck(emergency).any()
        return intact and set(emergency.usable).issuperset(used.tolist())

    def _armed(self, emergency: Emergency, steering: Steering, shedding: bool) -> Iterator[Design]:
        for design in self.designs[shedding]:
            if self._as_armed(emergency, design):
                yield design
            else:
                yield Design(design.means, design.first * steering.free + 0.0)

    def _recognised(self, emergency: Emergency, standing: Design) -> Design:
        """With the rest of an armed way back, if the offsets in force are on one."""
        for design in chain.from_iterable(self.designs.values()):
            if design.way_back and self._as_armed(emergency, design):
                stops = design.way_back.stops
                for k, offsets in enumerate([design.first, *(stop.offsets for stop in stops[:-1])]):
                    if np.array_equal(offsets, standing.first):
                        return replace(standing, way_back=replace(design.way_back, stops=stops[k:]))
        return standing

    def _for_the_snapshot(
        self, emergency: Emergency, steering: Steering, shedding: bool
    ) -> Iterator[Design]:
        if steering.at(0 * steering.low) is None:
            return
        if emergency.opened or self._usable != set(emergency.usable):
            yield from _least_angles(steering, shedding)
        snapshot = emergency.snapshot
        angle_rad = self._form.angles_rad(snapshot.angle_rad, emergency.opened)
        for means, group in groups(steering, shedding=shedding):
            if group.of_kinds(LINES).free.any():
                yield Design(means, widest_margin(group, angle_rad))

    def _returned(
        self, emergency: Emergency, steering: Steering, design: Design, deadline: Deadline
    ) -> Outcome | None:
        for way_back in self._ways_back(emergency, steering, design, deadline):
            for patience in PATIENCES:
                steps = timed(emergency, design.first, way_back.stops, patience)
                if emergency.holds(steps):
                    way = _WAYS[way_back.way].format(len(way_back.stops) - 1)
                    way = way if len(way_back.stops) > 1 else _WAYS["direct"]
                    reason = f"The first equilibrium is set by {design.means}, and {way}."
                    return Outcome(steps, reason)
        return None

    def _ways_back(
        self, emergency: Emergency, steering: Steering, design: Design, deadline: Deadline
    ) -> Iterator[WayBack]:
        if design.way_back:
            yield design.way_back
        elif deadline.allows(_NAVIGATING_S) and not _stuck(emergency).any():
            region_of = partial(self._form.region, opened=emergency.opened)
            if found := Navigator(steering, region_of).way_back(design.first):
                yield found
        for count in _UNCERTIFIED_STAGES:
            yield staged(steering, design.first, count)


def _least_angles(steering: Steering, shedding: bool) -> Iterator[Design]:
    for means, group in groups(steering, shedding=shedding):
        yield Design(means, least_angles(group))


def _novel(designs: Iterator[Design], seen: list[Floats]) -> Iterator[Design]:
    for design in designs:
        if design.first.any() and not any(np.array_equal(design.first, old) for old in seen):
            seen.append(design.first)
            yield design


def _stuck(emergency: Emergency) -> Floats:
    """The offsets in force on devices that can no longer be commanded."""
    return offsets_after(emergency, ()) - Timetable(emergency).standing


def offsets_after(emergency: Emergency, steps: Sequence[Step]) -> Floats:
    offsets = np.zeros(len(emergency.fleet.ids))
    for step in (*emergency.history, *steps):
        for actuator_id, offset in step.offsets.items():
            offsets[emergency.fleet.index[actuator_id]] = offset
    return offsets


def _catches(emergency: Emergency, timetable: Timetable, first: Floats) -> bool:
    """A rough look at whether these offsets, left in force, keep synchronism with the margin."""
    until_s = max(landing_s(emergency, ()), emergency.send_at_s) + _FIRST_LOOK_S
    until_s += emergency.fleet.reaction_s
    pulse = Pulses(first[None], np.full((1, len(first)), 2 * until_s), np.zeros(1))
    outcomes = emergency.run(timetable.ramps(pulse), emergency.margin[1:], until_s)
    return bool(np.isinf(outcomes.lost_at_s).all())


def _why_not(tried: int, promising: int, hurried: bool) -> str:
    if not tried:
        why = "The paper's programs find no new equilibrium that the available devices can set."
    elif not promising:
        why = f"None of {tried} first equilibria of the paper's holds it with the site's margin."
    else:
        why = (
            f"{promising} of {tried} first equilibria of the paper's catch it, but no way back "
            "from them holds it within the site's margin and limits."
        )
    return why + " There was no time to design others for this snapshot." * hurried
