"""The faults to study: all that a grid has, or those in a user's list."""

import sys
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from agent.errors import InputError
from agent.grid.topology import BranchName
from agent.models.model import Model
from agent.site.site import Site
from agent.table import Columns, Row, Table, bus_number, identifier, parse_table
from agent.text import MIB, read_text
from agent.validation import Problems, is_printable, shown

LIST_LIMIT_BYTES = 8 * MIB
LONGEST_FAULT_MS = 10_000

_COLUMNS = Columns(
    required=("bus",),
    optional=("from", "to", "circuit", "clearing_ms", "name", "note"),
    aliases={"fault_bus": "bus", "ckt": "circuit"},
)


@dataclass(frozen=True)
class Fault:
    """A three-phase fault at a bus, and the branches that open to clear it."""

    bus: int
    opened: tuple[BranchName, ...] = ()  # named as the model names them
    clearing_ms: float | None = None  # how long the protection takes, where that is known
    name: str = ""

    def __str__(self) -> str:
        return self.name or self.place

    @property
    def place(self) -> str:
        """For people: with branches as `--open` takes them."""
        return self._placed("-".join(map(str, one.to_json().values())) for one in self.opened)

    @property
    def key(self) -> str:
        """Its name in JSON and CSV, by which programs know it."""
        return self.name or self._placed(str(one).removesuffix(" circuit 1") for one in self.opened)

    def _placed(self, branches: Iterable[str]) -> str:
        return f"bus {self.bus}, open {' and '.join(branches)}".removesuffix(", open ")

    def to_json(self) -> dict[str, object]:
        opened = [branch.to_json() for branch in self.opened]
        return {"name": self.key, "fault_bus": self.bus, "open_branches": opened}


def choose_faults(
    site: Site,
    *,
    list_path: Path | None = None,
    buses: Sequence[int] = (),
    open_lines: bool = True,
    clearing_ms: float | None = None,
) -> list[Fault]:
    """The list's faults, or else the grid's; at `buses` only, if there are any.

    `clearing_ms` goes to those that have no time of their own.
    """
    problems = Problems(site.path)
    for bus in buses:
        try:
            _check_bus(bus, site.model)
        except LookupError as error:
            problems.add("--bus", str(error))
    with problems.gathering():
        faults = _read_list(list_path, site) if list_path else _every_fault(site)
    problems.raise_any()
    faults = [
        replace(fault, clearing_ms=fault.clearing_ms or clearing_ms)
        for fault in faults
        if (not buses or fault.bus in buses) and (open_lines or not fault.opened)
    ]
    if not faults:
        chosen = " that the options choose" if buses or not open_lines else ""
        raise InputError.at(list_path, "", f"it has no fault{chosen}")
    return list(dict.fromkeys(faults))


def _check_bus(bus: int, model: Model) -> None:
    if bus not in model.bus_numbers:
        raise LookupError(f"the grid has no bus {bus} in service")


def _every_fault(site: Site) -> list[Fault]:
    model = site.model
    branches_at = defaultdict(list)
    for index, name in enumerate(model.branch_index.names):
        if model.closed[index]:
            branches_at[name.from_bus].append((name,))
            branches_at[name.to_bus].append((name,))
    return [Fault(bus, opened) for bus in model.bus_numbers for opened in [(), *branches_at[bus]]]


def _text_of(path: Path) -> str:
    """Its names are printed, so a guess at its code page shows."""
    try:
        return read_text(path, LIST_LIMIT_BYTES)
    except InputError as error:
        text = read_text(path, LIST_LIMIT_BYTES, any_code_page=True)
        print(
            f"warning: {error}. It is read as Windows-1252, which may garble names", file=sys.stderr
        )
        return text


def _read_list(path: Path, site: Site) -> list[Fault]:
    """Rows that share a name are one fault, which opens the branches of them all."""
    problems = Problems(path)
    table = parse_table(_text_of(path), _COLUMNS, problems)
    faults: dict[tuple[str, str], Fault] = {}
    for place in table.rows:
        if place in table.overfull or not (fault := _fault(table, place, site.model, problems)):
            continue
        key = fault.name, "" if fault.name else place
        first = faults.setdefault(key, fault)
        if (first.bus, first.clearing_ms) != (fault.bus, fault.clearing_ms):
            cause = f"another row named {shown(fault.name)} has a different bus or clearing_ms"
            problems.add(place, cause)
        faults[key] = replace(first, opened=tuple(dict.fromkeys(first.opened + fault.opened)))
    problems.raise_any()
    return list(faults.values())


def _fault(table: Table, place: str, model: Model, problems: Problems) -> Fault | None:
    row, known_before = table.rows[place], len(problems.found)
    bus, clearing_ms = 0, None
    opened: tuple[BranchName, ...] = ()
    try:
        _check_bus(bus := _bus(row, "bus"), model)
    except (ValueError, LookupError) as error:
        problems.add(place, str(error))
    try:
        if row["from"] or row["to"] or row["circuit"]:
            opened = (_branch(row, model),)
    except (ValueError, LookupError) as error:
        problems.add(place, str(error))
    try:
        clearing_ms = table.number(row["clearing_ms"]) if row["clearing_ms"] else None
        if clearing_ms is not None and not 1 <= clearing_ms <= LONGEST_FAULT_MS:
            raise ValueError(f"must be 1 to {LONGEST_FAULT_MS} milliseconds, not {clearing_ms:g}")
    except ValueError as error:
        problems.add(place, f"clearing_ms {error}")
    if not is_printable(name := " ".join(row["name"].split())):
        problems.add(place, f"name must be printable, not {shown(row['name'])}")
    if len(problems.found) > known_before:
        return None
    return Fault(bus, opened, clearing_ms, name)


def _bus(row: Row, column: str) -> int:
    try:
        return bus_number(row[column])
    except ValueError as error:
        raise ValueError(f"{column} {error}") from None


def _branch(row: Row, model: Model) -> BranchName:
    name = BranchName(_bus(row, "from"), _bus(row, "to"), identifier(row["circuit"]) or None)
    index = model.branch_index.find(name)
    if not model.closed[index]:
        raise LookupError(f"branch {name} is out of service already")
    return model.branch_index.names[index]
