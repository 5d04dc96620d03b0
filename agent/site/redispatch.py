"""A grid model moved to the operating point that SCADA reports."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import TypeVar

from agent.grid.ac import AcModel, build_ac_model
from agent.grid.case import Case
from agent.grid.operating_point import OperatingPoint
from agent.grid.readers.swing_json import check_equilibrium
from agent.grid.swing import SwingModel
from agent.site.placement import Model, find_bus, find_machine
from agent.validation import Problems

Key = TypeVar("Key")

_SOURCE = "operating point"


def model_at(model: Model, point: OperatingPoint, damping_floor_per_s: float) -> Model:
    problems = Problems(_SOURCE)

    def by_index(
        what: str, values: Mapping[Key, float], find: Callable[[Key], int], base: float
    ) -> dict[int, float]:
        found = {}
        for key, value in values.items():
            if not math.isfinite(value):
                problems.add(f"{what} {key}", f"must be a finite number, not {value}")
            try:
                found[find(key)] = value / base
            except LookupError as error:
                problems.add(f"{what} {key}", error.args[0])
        return found

    base_mva = model.base_mva
    output_pu = by_index("machine", point.generation_mw, lambda n: find_machine(n, model), base_mva)
    load_pu = by_index("load", point.load_mw, lambda bus: find_bus(bus, model), base_mva)
    closed = by_index("branch", point.closed, model.branch_index.find, 1)
    problems.raise_any()
    if isinstance(model, SwingModel):
        return _swing_at(model, output_pu, load_pu, closed)
    case = _case_at(model, output_pu, load_pu, closed)
    return build_ac_model(case, damping_floor_per_s)


def _case_at(
    model: AcModel, output_pu: dict[int, float], load_pu: dict[int, float], closed: dict[int, float]
) -> Case:
    """The slack bus takes up the balance, whatever is reported for it."""
    case = model.case
    by_name_pu = {model.names[k]: active_pu for k, active_pu in output_pu.items()}
    generators = tuple(
        replace(unit, power_pu=complex(by_name_pu[unit.name], unit.power_pu.imag))
        if unit.name in by_name_pu
        else unit
        for unit in case.generators
    )
    buses, branches = list(case.buses), list(case.branches)
    for k, active_pu in load_pu.items():
        old_pu = buses[k].load_pu
        reactive_pu = old_pu.imag * (active_pu / old_pu.real if old_pu.real else 1)
        buses[k] = replace(buses[k], load_pu=complex(active_pu, reactive_pu))
    for k, state in closed.items():
        branches[k] = replace(branches[k], in_service=bool(state))
    return replace(
        case, source=_SOURCE, buses=tuple(buses), branches=tuple(branches), generators=generators
    )


def _swing_at(
    model: SwingModel,
    output_pu: dict[int, float],
    load_pu: dict[int, float],
    closed: dict[int, float],
) -> SwingModel:
    """This model has no slack bus: an imbalance shows as a common drift."""
    injection_pu = model.injection_pu.copy()
    for k in output_pu.keys() | load_pu.keys():
        generated_pu = output_pu.get(k, max(injection_pu[k], 0.0))
        injection_pu[k] = generated_pu - load_pu.get(k, max(-injection_pu[k], 0.0))
    opened = tuple(k for k, state in closed.items() if not state)
    model = replace(model, injection_pu=injection_pu).opened(opened)
    check_equilibrium(model, _SOURCE)
    return model
