"""Looks for a certified state that does not return: `python -m benchmarks.false_certificates`.

The states lie at the very edge of each certified region. It takes several minutes.
"""

import sys
from collections import Counter
from collections.abc import Callable, Iterator

import numpy as np

from agent.arrays import Floats
from agent.certify.adaptation import adapt
from agent.certify.energy import EnergyCertificate
from agent.certify.family import Family
from agent.certify.polytope import Polytope, polytope_p, polytope_q
from benchmarks.common import Row, print_rows
from benchmarks.random_grids import edge_state, random_grid, return_to_rest

STATES = 100_000
_PER_REGION = 100
_CONTROLS = 10  # on each grid: states half as far again as the edge, to show that losses are seen

Region = Callable[[Floats, Floats], bool]


def regions(rng: np.random.Generator, energy: EnergyCertificate) -> Iterator[tuple[str, Region]]:
    """The energy function's region, then those of members adapted to a state just outside it."""

    def by_energy(angle_rad: Floats, speed_rad_s: Floats) -> bool:
        return energy.check(angle_rad, speed_rad_s).certified

    def by_member(polytope: Polytope, beyond: float) -> Region | None:
        target = family.state(*edge_state(rng, energy.model, by_energy, beyond))
        adapted = adapt(family, polytope, target)
        member, v_min = adapted.member, adapted.certificate.v_min
        if member is None or v_min is None:
            return None

        def accepts(angle_rad: Floats, speed_rad_s: Floats) -> bool:
            state = family.state(angle_rad, speed_rad_s)
            inside = polytope.contains(family.swing_rad(state))
            return inside and family.value(member, state) < v_min

        return accepts

    yield "energy", by_energy
    assert energy.lines, energy.reason
    family, node = Family(energy.lines), int(rng.integers(len(energy.model.names)))
    if region := by_member(polytope_p(energy.lines), 1.05):
        yield "family on P", region
    if region := by_member(polytope_q(energy.lines, node), 0.8):
        yield "family on Q", region


def rows(states: int = STATES) -> list[Row]:
    tried: Counter[str] = Counter()
    false: Counter[str] = Counter()
    grids = controls_lost = 0
    while tried.total() < states:
        rng = np.random.default_rng([2024, grids])
        model = random_grid(rng)
        grids += 1
        for name, accepts in regions(rng, EnergyCertificate(model)):
            edge = [edge_state(rng, model, accepts) for _ in range(_PER_REGION)]
            tried[name] += sum(accepts(*state) for state in edge)
            false[name] += int((~return_to_rest(model, edge)).sum())
            if name == "energy":
                outside = [edge_state(rng, model, accepts, 1.5) for _ in range(_CONTROLS)]
                controls_lost += int((~return_to_rest(model, outside)).sum())
    found = [
        Row(f"False certificates, {name}", f"{false[name]} of {count:,}", "", "0", not false[name])
        for name, count in tried.items()
    ]
    overall = f"{false.total()} of {tried.total():,}, on {grids} grids"
    controls = f"{controls_lost} of {grids * _CONTROLS:,}"
    return [
        *found,
        Row("False certificates in all", overall, "", f"0 of {states:,}", not false.total()),
        Row("Lost from 1.5 times the edge, uncertified", controls, "", "some", controls_lost > 0),
    ]


if __name__ == "__main__":
    print_rows(rows(int(sys.argv[1]) if len(sys.argv) > 1 else STATES))
