"""How actuators enter the AC kernels: the channels that they drive, and the ports those need."""

from collections.abc import Sequence
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from agent.arrays import Bools, Complexes, Floats, Ints
from agent.dynamics.ac_network import Ports
from agent.dynamics.ac_ports import PortView, branch_ends
from agent.dynamics.batch import Ramps, RampTimes
from agent.dynamics.lanes import Controls
from agent.dynamics.sources import ACTIVE, SOURCE_CONTROLS, Sources
from agent.models.actuators import Actuator, Effect, Quantity

# These two meet in a branch's own rows of `control`. All else in the network is linear.
_BRANCH_ROWS = Quantity.SUSCEPTANCE, Quantity.SHIFT


class _Term(NamedTuple):
    """An entry of the admittance that one unit of an actuator's offset adds."""

    actuator: int
    effect: Effect
    bus: int
    other_bus: int
    admittance_pu: complex


class _Table(NamedTuple):
    """The terms side by side. Both matrices are machines by terms."""

    drawn: Complexes  # from the machines' phasors to the current that one unit of offset draws
    scatter: Complexes
    owners: Ints  # the actuators that have terms
    firsts: Ints  # where each one's begin


class Wiring:
    def __init__(self, sources: Sources, actuators: Sequence[Actuator]) -> None:
        self.sources, self.actuators = sources, actuators
        self.ramp_times = RampTimes(actuators)
        self.terms: list[list[_Term]] = [[] for _ in actuators]
        for index, actuator in enumerate(actuators):
            for effect in actuator.effects:
                buses, block = sources.change(effect) or ([], np.empty((0, 0)))
                self.terms[index] += [
                    _Term(index, effect, buses[i], buses[j], complex(value))
                    for (i, j), value in np.ndenumerate(block)
                ]
        self.buses = sorted({term.bus for terms in self.terms for term in terms})
        self.port = {bus: port for port, bus in enumerate(self.buses)}
        # Actuators by the sources' controls that each moves, padded with a scale of zero.
        moved = [[c for e in a.effects if (c := sources.control(e))] for a in actuators]
        self.scale = np.zeros((len(moved), max(map(len, moved), default=0)))
        self.row = np.zeros(self.scale.shape, np.int64)
        for index, controls in enumerate(moved):
            for k, control in enumerate(controls):
                self.row[index, k], self.scale[index, k] = control


class Circuit:
    """The wiring in one topology, where an effect on what is out of service is none."""

    def __init__(
        self,
        wiring: Wiring,
        views: tuple[PortView, PortView],
        closed: Bools,
        tripped: Sequence[int] = (),
    ) -> None:
        self._wiring, (self._switching, self._view) = wiring, views
        count, self._scale = len(wiring.sources), wiring.scale
        if len(tripped):
            self._scale = wiring.scale * ~np.isin(wiring.row % count, tripped)

        def is_live(term: _Term) -> bool:
            effect = term.effect
            if effect.quantity is Quantity.CONNECTION:
                return bool(closed[effect.index] == (wiring.actuators[term.actuator].low < 0))
            if effect.quantity.is_in_branch:
                return bool(closed[effect.index])
            return not (effect.quantity is Quantity.OUTAGE and effect.index in tripped)

        self._terms = [list(filter(is_live, terms)) for terms in wiring.terms]
        self._has_ports = np.array([bool(terms) for terms in self._terms], bool)
        self._layout = lru_cache(16)(self._new_layout)

    def connected(self, ramps: Ramps, real: type) -> tuple[Ports, Controls]:
        """The ports that these ramps need, and the ramps as the channels that they move."""
        ramps, duration_s = self._wiring.ramp_times.of(ramps)
        active = tuple(sorted(set(ramps.actuator[self._has_ports[ramps.actuator]].tolist())))
        ports, row, scale = self._layout(active, real)
        rows, places = np.nonzero(scale[ramps.actuator])
        moved = ramps.actuator[rows], places
        return ports, Controls(
            row[moved],
            duration_s[rows],
            np.ascontiguousarray(ramps.start_s[rows], float),
            np.ascontiguousarray(ramps.change[rows] * scale[moved][:, None]),
        )

    def _new_layout(self, active: tuple[int, ...], real: type) -> tuple[Ports, Ints, Floats]:
        """With the rows of `control` that each actuator moves, and by how much."""
        wiring, terms = self._wiring, [term for index in active for term in self._terms[index]]
        place = {bus: k for k, bus in enumerate(sorted({term.bus for term in terms}))}
        branches = sorted({t.effect.index for t in terms if t.effect.quantity in _BRANCH_ROWS})
        first = SOURCE_CONTROLS * len(wiring.sources)
        linear = [term for term in terms if term.effect.quantity not in _BRANCH_ROWS]
        own = dict.fromkeys(term.actuator for term in linear)
        channel = {index: first + 2 * len(branches) + k for k, index in enumerate(own)}
        moved: dict[int, dict[int, float]] = {index: {} for index in active}
        for index, effect, *_ in terms:
            if effect.quantity in _BRANCH_ROWS:
                row = first + 2 * branches.index(effect.index) + _BRANCH_ROWS.index(effect.quantity)
                moved[index][row] = effect.scale
            else:
                moved[index][channel[index]] = 1.0
        width = max(map(len, moved.values()), default=0)
        rows, scales = (
            np.zeros((len(self._terms), width), np.int64),
            np.zeros((len(self._terms), width)),
        )
        for index, by_row in moved.items():
            rows[index, : len(by_row)], scales[index, : len(by_row)] = [*by_row], [*by_row.values()]

        keep, kind = [wiring.port[bus] for bus in place], np.result_type(real, np.complex64)
        model, ends, values = wiring.sources.model, [], []
        for index in branches:
            branch = model.case.branches[index]
            series_pu = 1 / branch.impedance_pu
            ends.append([place[bus] for bus in branch_ends(model, index)])
            values.append([series_pu.real, series_pu.imag, branch.ratio, branch.shift_rad])
        places = [
            (channel[t.actuator], len(place) * place[t.bus] + place[t.other_bus]) for t in linear
        ]
        ports = Ports(
            np.vstack([self._switching.gather, self._view.gather[keep]]).astype(kind, "C"),
            np.hstack([self._switching.scatter, self._view.scatter[:, keep]]).astype(kind, "C"),
            self._view.impedance[keep][:, keep].astype(kind, "C"),
            np.array(ends, np.int64).reshape(-1, 2),
            np.array(values, float).reshape(-1, 4),
            np.array(places, np.int64).reshape(-1, 2),
            np.array([term.admittance_pu for term in linear], kind),
            first + 2 * len(branches) + len(channel),
        )
        return ports, np.hstack([wiring.row, rows]), np.hstack([self._scale, scales])

    @cached_property
    def _table(self) -> _Table:
        wiring, model = self._wiring, self._wiring.sources.model
        terms = [term for terms in self._terms for term in terms]
        gather = self._view.gather[[wiring.port[term.other_bus] for term in terms]]
        drawn = gather * np.array([term.admittance_pu for term in terms], complex)[:, None]
        for row, term in enumerate(terms):
            # With its admittance, a unit that trips takes its source away.
            if term.effect.quantity is Quantity.OUTAGE:
                k = term.effect.index
                drawn[row, k] += (
                    model.machine_admittance_pu[k] * model.emf_pu[k] * term.effect.scale
                )
        scatter = self._view.scatter[:, [wiring.port[term.bus] for term in terms]]
        owners, firsts = np.unique(np.array([t.actuator for t in terms], int), return_index=True)
        return _Table(drawn.T, -scatter, owners, firsts)

    def gains(self, by_power: Floats, angle_rad: Floats) -> Floats:
        """Turns sensitivities to each classical machine's power into those to each offset."""
        control, machine = np.divmod(self._wiring.row, len(self._wiring.sources))
        gain: Floats = (by_power[:, machine] * (self._scale * (control == ACTIVE))).sum(axis=2)
        if self._has_ports.any():
            table, phasors = self._table, np.exp(1j * angle_rad)
            by_term = ((by_power * phasors.conj()) @ table.scatter) * (phasors @ table.drawn)
            gain[:, table.owners] += np.add.reduceat(by_term.real, table.firsts, axis=1)
        return gain
