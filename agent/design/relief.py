"""Load blocks on top of a trip that keeps the grid in step, but leaves its frequency too low.

An adjoint tells what would have helped the angles, so no search comes on this by itself.
"""

import numpy as np

from agent.design.emergency import Emergency
from agent.design.plan import Step
from agent.design.pulses import Timetable
from agent.design.resorts import Scope
from agent.design.trials import Looked, screen, shortlist
from agent.models.actuators import Resort

_SHARES = np.array([0.1, 0.3, 0.6, 1.0])  # of the MW tripped


def with_relief(emergency: Emergency, scope: Scope, looked: Looked) -> tuple[Step, ...] | None:
    """Verified steps from the pulses of a search that has failed, with the least that is shed."""
    fleet, timetable = emergency.fleet, Timetable(emergency)
    is_block = fleet.sheds_load & fleet.latches & scope.may_lower & timetable.usable
    if not (is_block.any() and np.isfinite(emergency.drop_limit_hz)):
        return None
    trips_mw = np.abs(fleet.drive) * (fleet.resort == Resort.TRIP)
    tripped_mw = np.abs(looked.pulses.offset) @ trips_mw
    in_step = np.flatnonzero(np.isinf(looked.outcomes.lost_at_s) & (tripped_mw > 0))
    if not len(rows := shortlist(in_step, looked.cost, looked.outcomes.swing_rad)):
        return None
    if not looked.is_screened[rows[0]]:
        outcomes = screen(emergency, timetable, looked.pulses[rows])
        rows = rows[np.isinf(outcomes.lost_at_s).all(axis=1)]
    if not len(rows):
        return None
    pulse = looked.pulses.pick(rows[0])
    most = emergency.site.settings.design.max_devices or len(fleet.ids)
    blocks = np.flatnonzero(is_block & (pulse.offset[0] > fleet.low))
    size_mw = np.abs(fleet.drive[blocks])
    feeds_slip = emergency.levers()[0][1].sum(axis=0)[blocks] < 0
    order = np.lexsort((size_mw, fleet.weight[blocks], feeds_slip))
    order = order[: max(most - np.count_nonzero(pulse.offset), 0)]
    counts = np.searchsorted(np.cumsum(size_mw[order]), _SHARES * tripped_mw[rows[0]]) + 1
    counts = np.unique(np.minimum(counts, len(order)))
    relieved = pulse[np.zeros(len(counts), np.int64)]
    for offset, count in zip(relieved.offset, counts, strict=True):
        offset[blocks[order[:count]]] = fleet.low[blocks[order[:count]]]
    is_held = emergency.held(screen(emergency, timetable, relieved)).all(axis=1)
    plans = (timetable.steps(relieved.pick(row)) for row in np.flatnonzero(is_held).tolist())
    return next(filter(emergency.holds, plans), None)
