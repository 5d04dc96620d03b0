"""Adapting the Lyapunov function to one state, by cutting planes.

V is linear in the member, so the margin V_min − V(x₀) is a minimum of linear functions, one for
each point of the boundary. Each round maximises it over the points found so far, audits the
member that results, and adds the lowest point of each face that is still too low.
"""

import time
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from agent.arrays import Floats
from agent.certify.audit import why_unsound
from agent.certify.certificate import Certificate, NoCertificateError
from agent.certify.family import Family, Member
from agent.certify.lines import Lines
from agent.certify.polytope import Polytope, face_bounds, polytope_p, polytope_q

# The LMI has a row for each line and each machine. Where it is dense, the solver needs memory in
# the fourth power of that: about 0.5 GB at this size.
MOST_ROWS = 70
TIME_LIMIT_S = 10.0
_ROUNDS = 40
_DOUBT = 1e-6  # the share of V_min that is given up for rounding


@dataclass(frozen=True, eq=False)
class Adapted:
    certificate: Certificate
    member: Member | None = None  # the best that passed the audit


def certify_by_family(
    lines: Lines, angle_rad: Floats, speed_rad_s: Floats, time_limit_s: float = TIME_LIMIT_S
) -> Certificate:
    """Tries polytope P, then each polytope Q that holds a state beyond π/2."""
    rows = len(lines) + np.count_nonzero(lines.model.inertia)
    if rows > MOST_ROWS:
        cause = f"the grid has {rows} lines and machines, and the limit is {MOST_ROWS}"
        return Certificate(False, None, None, "family", f"The family is not tried: {cause}.")
    until_s = time.monotonic() + time_limit_s
    family = Family(lines)
    state = family.state(angle_rad, speed_rad_s)
    swing_rad = family.swing_rad(state)
    polytopes = [polytope_p(lines)]
    if len(beyond := np.flatnonzero(np.abs(lines.rest_rad + swing_rad) >= np.pi / 2)):
        ends = lines.from_node[beyond[0]], lines.to_node[beyond[0]]
        around = (polytope_q(lines, int(node)) for node in ends)
        polytopes += [polytope for polytope in around if polytope.contains(swing_rad)]
    failures = []
    for polytope in polytopes:
        certificate = adapt(family, polytope, state, until_s - time.monotonic()).certificate
        if certificate.certified:
            return certificate
        failures.append(certificate)
    reason = " ".join(failure.reason for failure in failures)
    return Certificate(False, failures[0].v, failures[0].v_min, "family", reason)


def adapt(
    family: Family, polytope: Polytope, state: Floats, time_limit_s: float = TIME_LIMIT_S
) -> Adapted:
    """Looks for a member under whose V_min on this polytope the state lies."""
    best: tuple[float, float, Member] | None = None
    try:
        if not (np.isfinite(state).all() and polytope.contains(family.swing_rad(state))):
            raise NoCertificateError("the state is outside it")
        for v, v_min, member in _members(family, polytope, state, time_limit_s):
            if v < v_min:
                reason = f"On {polytope.name}, a function of the family is {v:.4g}"
                reason += f", under its bound of {v_min:.4g}."
                return Adapted(Certificate(True, v, v_min, "family", reason), member)
            if best is None or v_min - v > best[1] - best[0]:
                best = v, v_min, member
        cause = f"{_ROUNDS} rounds of adaptation found no function"
    except NoCertificateError as error:
        cause = str(error)
    except np.linalg.LinAlgError:
        cause = "the program is too ill-conditioned to solve"
    reason = f"On {polytope.name}, {cause}."
    if best is None:
        return Adapted(Certificate(False, None, None, "family", reason))
    return Adapted(Certificate(False, best[0], best[1], "family", reason), best[2])


def _members(
    family: Family, polytope: Polytope, state: Floats, time_limit_s: float
) -> Iterator[tuple[float, float, Member]]:
    """V at the state and V_min for ever better members, each audited."""
    from agent.certify.sdp import Program  # cvxpy takes a second to import

    lines, program = family.lines, Program(family, polytope.node, time_limit_s)
    at_state = family.coefficients(state[None], lines.potential(family.swing_rad(state))[None])

    def cuts_at(points: Floats) -> Floats:
        return family.coefficients(points, polytope.potential(family.swing_rad(points))) - at_state

    # Any point of a face gives a true cut, so the first come from a member known beforehand.
    start = family.member(family.interior(0.1))
    faces = face_bounds(family, start, replace(polytope_p(lines), ends_rad=polytope.ends_rad))
    cuts = cuts_at(faces.lowest)
    scale = max(family.value(start, state), faces.bounds.min())
    for _ in range(_ROUNDS):
        proposal = program.propose(cuts / scale)
        member = family.member(proposal.coordinates)
        q, h = family.quadratic(member), member.gamma * lines.coupling_pu
        if fault := why_unsound(lines, q, member.line_weights, h, polytope.node):
            raise NoCertificateError(f"the solver's answer failed its check: {fault}")
        faces = face_bounds(family, member, polytope)
        v = family.value(member, state)
        yield v, float(faces.bounds.min()) * (1 - _DOUBT), member
        if proposal.margin <= 0:
            raise NoCertificateError("no function of the family has the state under its bound")
        low = faces.bounds - v < proposal.margin * scale
        cuts = np.vstack([cuts, cuts_at(faces.lowest[low])])
