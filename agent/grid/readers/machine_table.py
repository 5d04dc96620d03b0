"""A CSV table of machines, for cases that come without dynamics."""

import csv
import math
import re

from agent.errors import InputError
from agent.grid.readers.machines import Dynamics, Machine
from agent.validation import Problems, did_you_mean, shown

_REQUIRED = ("bus", "inertia_s", "reactance_pu")
_OPTIONAL = ("id", "damping_pu", "rating_mva", "kind", "note")
_TEXTBOOK = {"h": "inertia_s", "d": "damping_pu", "x'd": "reactance_pu", "mbase": "rating_mva"}
_DELIMITERS = ",;\t|"
_NUMBER = re.compile(r"[+-]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][+-]?[0-9]+)?")
_GROUPED = re.compile(r"[1-9][0-9]{0,2}[.,][0-9]{3}")
_SURPLUS = ""  # in a row, the key of what stands beyond the last column

Row = dict[str, str]


def parse_machine_table(text: str, problems: Problems) -> Dynamics:
    rows, delimiter = _rows(text.split("\n"), problems)
    marks = _decimal_marks(list(rows.values()), delimiter)
    dynamics = Dynamics(problems.source)
    places: dict[str, str] = {}
    for place, row in rows.items():
        if not (bus := re.fullmatch(r"([0-9]{1,9})([.,]0)?", row["bus"])):
            problems.add(place, f"bus must be a bus number, not {shown(row['bus'])}")
            continue
        unit_id = re.sub(r"[.,]0$", "", row.get("id", "").strip("' ").upper()) or "1"
        name = f"{int(bus[1])}-{unit_id}"
        kind = row.get("kind", "").lower() or "synchronous"
        if places.setdefault(name, place) != place:
            problems.add(place, f"machine {name} already has data, at {places[name]}")
        elif row[_SURPLUS]:
            problems.add(place, "more values than columns: are there decimal commas?")
            dynamics.unreadable.add(name)
        elif kind == "inverter":
            dynamics.inverters.add(name)
        elif kind != "synchronous":
            problems.add(place, f"kind must be synchronous or inverter, not {shown(kind)}")
            dynamics.unreadable.add(name)
        elif machine := _machine(place, row, marks, problems):
            dynamics.machines[name] = machine
        else:
            dynamics.unreadable.add(name)
    return dynamics


def _cells(line: str, delimiter: str) -> list[str]:
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:  # a cell too long to be data
        cells = [line]
    return [cell.strip() for cell in cells]


def _column(title: str) -> str:
    name = re.sub(r"[\s()\[\]-]+", "_", title.lower()).strip("_")
    return _TEXTBOOK.get(name, name)


def _header(lines: list[str], problems: Problems) -> tuple[int, str, list[str]]:
    """The first row with a `bus` column. Any above it are titles."""
    for number, line in enumerate(lines, start=1):
        for delimiter in _DELIMITERS:
            columns = [_column(cell) for cell in _cells(line, delimiter)]
            if "bus" in columns and len(columns) > 1 and not line.startswith("#"):
                return number, delimiter, columns
    raise InputError.at(problems.source, "", f"no row names the columns {', '.join(_REQUIRED)}")


def _rows(lines: list[str], problems: Problems) -> tuple[dict[str, Row], str]:
    start, delimiter, columns = _header(lines, problems)
    known = _REQUIRED + _OPTIONAL
    for column in filter(None, dict.fromkeys(columns)):
        if column not in known:
            cause = f"unknown column {shown(column)}{did_you_mean(column, known)}"
            problems.add(f"line {start}", cause)
        elif columns.count(column) > 1:
            problems.add(f"line {start}", f"there are several columns {column}")
    if missing := [column for column in _REQUIRED if column not in columns]:
        problems.add(f"line {start}", f"the header lacks {', '.join(missing)}")
        problems.raise_any()
    width = max(k for k, column in enumerate(columns, start=1) if column)
    rows = {}
    for number, line in enumerate(lines[start:], start=start + 1):
        cells = _cells(line, delimiter)
        if not any(cells) or cells[0].startswith("#") or list(map(_column, cells)) == columns:
            continue
        rows[f"line {number}"] = dict(zip(columns, cells + [""] * len(columns), strict=False))
        rows[f"line {number}"][_SURPLUS] = "".join(cells[width:])
    return rows, delimiter


def _decimal_marks(rows: list[Row], delimiter: str) -> set[str]:
    """The marks that this table uses where they cannot be separating thousands."""
    cells = [cell for row in rows for cell in row.values() if _NUMBER.fullmatch(cell)]
    marks = {m for cell in cells if not _GROUPED.fullmatch(cell) for m in ".," if m in cell}
    return marks or ({"."} if delimiter == "," else set())


def _machine(place: str, row: Row, marks: set[str], problems: Problems) -> Machine | None:
    values = {}
    known_before = len(problems.found)
    for column in ("inertia_s", "reactance_pu", "damping_pu", "rating_mva"):
        if row.get(column) or column in _REQUIRED:
            try:
                values[column] = _number(row[column], marks)
            except ValueError as error:
                problems.add(place, f"{column} {error}")
    if values.get("rating_mva", 1) <= 0:
        problems.add(place, "rating_mva must be positive")
    if len(problems.found) > known_before:
        return None
    return Machine(
        place,
        values["inertia_s"],
        values.get("damping_pu", 0.0),
        values["reactance_pu"],
        values.get("rating_mva"),
    )


def _number(cell: str, marks: set[str]) -> float:
    if not _NUMBER.fullmatch(cell) or not math.isfinite(value := float(cell.replace(",", "."))):
        raise ValueError(f"must be a plain finite number, not {shown(cell)}")
    if _GROUPED.fullmatch(cell) and marks != {cell[-4]}:
        raise ValueError(f"{shown(cell)} is ambiguous: write it with no thousands separator")
    return value
