"""What is known of each machine when a disturbance begins: its steady state, and the doubt."""

import math

import numpy as np

from agent.arrays import Complexes, Floats
from agent.estimation.detailed.kalman_kernel import FIRST_ROW, IMPEDANCE
from agent.estimation.rotors import wrapped
from agent.models.detailed import DetailedModel, Group
from agent.models.initial_state import initial_state

# One standard deviation of the impedance that the network holds for a machine, as a share of it.
IMPEDANCE_ERROR = 0.03
_SHIFT_PU = 0.01
_FIRST_SPEED_PU, _FIRST_SHAFT_PU = 3e-5, 0.002
_FURTHEST_SIGMAS = 3.5  # that a parameter is moved from its data
# Governors and stabilisers follow from the speed, and are too slow or small to be corrected.
_UNCORRECTED = ("governor.", "stabiliser.", "Pm")


class Prior:
    """`variables` is the rows of the state that each machine's filter corrects, padded with −1."""

    def __init__(self, model: DetailedModel) -> None:
        self._model, machines = model, len(model.classical.names)
        groups = [group for group in model.groups if group.units[0] < machines]
        names = [[n for n in g.design.rows if not n.startswith(_UNCORRECTED)] for g in groups]
        count = max(map(len, names))
        self.variables = np.full((machines, count), -1)
        self.names = np.full((machines, count), "", object)
        self.covariance = np.zeros((machines, FIRST_ROW + count, FIRST_ROW + count))
        self._error = np.zeros(len(model.rest))  # of each row that is a parameter
        # Of the state, by each machine's voltage, active power and reactive power.
        self._slopes, self._owner = np.zeros((3, len(model.rest))), np.zeros(len(model.rest), int)
        for group, corrected in zip(groups, names, strict=True):
            self._add(group, corrected)
        self.rating_pu = model.values("rating_pu")[:machines]
        self.voltage_pu = model.classical.voltage_pu[model.terminal[:machines]]
        self.power_pu = np.array([unit.power_pu for unit in model.units[:machines]])
        classical = model.classical
        self.two_h_s = classical.inertia * math.tau * classical.frequency_hz / self.rating_pu
        reach = np.where(self._error > 0, _FURTHEST_SIGMAS * self._error, np.inf)
        self.lowest, self.highest = model.rest - reach, model.rest + reach
        self.counts = (self.variables >= 0).sum(axis=1)
        fluxes = [name for group in groups for name in group.design.fluxes]
        self.is_flux = np.isin(self.names, fluxes).astype(float)
        self.is_reference = self.names == "exciter.Vref"
        self.shaft, self.speed = ((self.names == one).nonzero() for one in ("shaft_error", "speed"))
        for (machine, k), doubt_pu in (self.shaft, _FIRST_SHAFT_PU), (self.speed, _FIRST_SPEED_PU):
            self.covariance[machine, FIRST_ROW + k, FIRST_ROW + k] += doubt_pu**2
        spread = np.stack([*self._slopes[:, self.variables], self.names == "angle"], axis=-1)
        spread = np.pad(spread * (self.variables >= 0)[..., None], ((0, 0), (FIRST_ROW, 0), (0, 0)))
        self._of_phasors = spread @ spread.transpose(0, 2, 1)  # for a doubt of 1 p.u. in them

    def _add(self, group: Group, corrected: list[str]) -> None:
        design, units = group.design, group.units
        rows = np.arange(group.rows.start, group.rows.stop).reshape(len(units), -1)
        changes = _changes(group)
        columns = [design.rows.index(name) for name in corrected]
        self.variables[units, : len(columns)] = rows[:, columns]
        self.names[units, : len(columns)] = corrected
        self._slopes[:, rows] = changes[:3] / _SHIFT_PU
        self._owner[rows] = units[:, None]
        for name, error in design.errors.items():
            self._error[rows[:, design.rows.index(name)]] = error * np.abs(group.values[name])
        spread = np.zeros((len(units), self.covariance.shape[1], len(changes) - 3))
        spread[:, FIRST_ROW : FIRST_ROW + len(columns)] = changes[3:, :, columns].transpose(1, 2, 0)
        spread[:, IMPEDANCE, 0] = IMPEDANCE_ERROR
        self.covariance[units] = spread @ spread.transpose(0, 2, 1)

    def steady(
        self, voltage_pu: Complexes, current_pu: Complexes, doubt_pu: Floats
    ) -> tuple[Floats, Floats]:
        """The state and its covariance at these phasors, which are off by about `doubt_pu`."""
        power_pu = (voltage_pu * current_pu.conj() - self.power_pu) / self.rating_pu
        moved = np.array([abs(voltage_pu) - abs(self.voltage_pu), power_pu.real, power_pu.imag])
        state = self._model.rest + (self._slopes * moved[:, self._owner]).sum(axis=0)
        state[self._model.angle_rows] += np.angle(voltage_pu / self.voltage_pu)
        # The slopes are those of the armed point, so a long way from it counts as doubt too.
        doubt_pu = doubt_pu + 0.3 * (moved**2).sum(axis=0)
        return state, self.covariance + self._of_phasors * (doubt_pu**2)[:, None, None]


def _changes(group: Group) -> Floats:
    """Of the steady state, units by rows: for a shift in the voltage and in each power, for an
    error of the impedance, and for one of each parameter.
    """
    design, given = group.design, group.parameters
    voltage, current = (
        given[f"{n}.real"] + 1j * given[f"{n}.imag"] for n in ("rest_voltage", "rest_current")
    )
    norton = group.values["admittance.real"] + 1j * group.values["admittance.imag"]
    raised, along = 1 + _SHIFT_PU / abs(voltage), _SHIFT_PU / voltage.conj()
    points = [
        (voltage * raised, current / raised),
        (voltage, current + along),
        (voltage, current - 1j * along),
        (voltage + IMPEDANCE_ERROR * current * given["rating_pu"] / norton, current),
    ]
    trials = [
        given
        | {"rest_voltage.real": v.real, "rest_voltage.imag": v.imag}
        | {"rest_current.real": i.real, "rest_current.imag": i.imag}
        for v, i in points
    ]
    trials += [given | {name: given[name] * (1 + error)} for name, error in design.errors.items()]
    joined = {name: np.concatenate([trial[name] for trial in trials]) for name in given}
    values, is_at_rest = initial_state(design, joined)
    changes = np.array(
        [values[row].reshape(len(trials), -1) - group.values[row] for row in design.rows]
    )
    angle = design.rows.index("angle")
    changes[angle] = wrapped(changes[angle])
    changes = np.where(is_at_rest.reshape(len(trials), -1) & group.is_at_rest, changes, 0.0)
    return np.asarray(changes.transpose(1, 2, 0))
