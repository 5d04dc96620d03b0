"""A scan's ranked findings as a table for people, and as CSV."""

from collections.abc import Mapping, Sequence

from agent.csv_text import Cell, csv_text
from agent.site.site import Site
from agent.studies.basis import basis_json, basis_text
from agent.studies.faults import Fault
from agent.studies.scan import Finding, ScanOptions

Findings = Sequence[tuple[Fault, Finding]]

_MOVES_SHOWN = 2


def as_csv(findings: Findings, site: Site) -> str:
    rows: list[dict[str, Cell]] = [
        {
            "name": fault.key,
            "fault_bus": fault.bus,
            # In full, or a spreadsheet would take 4-16 for a date.
            "open_branches": "; ".join(map(str, fault.opened)),
            **vars(finding),
            "action": "; ".join(_moves(finding.action, site)),
            **basis_json(site),
        }
        for fault, finding in findings
    ]
    return csv_text([list(rows[0]), *(row.values() for row in rows)])


def time_text(time_s: float | None, options: ScanOptions) -> str:
    return f">{options.longest_ms}" if time_s is None else f"{time_s * 1e3:g}"


def as_table(findings: Findings, site: Site, options: ScanOptions) -> str:
    rows = [["Fault", "Critical ms", "With scheme", "Cleared at", "MW", "Action"]]
    for fault, finding in findings:
        if finding.status != "splits_grid":
            rows.append(
                [
                    str(fault),
                    time_text(finding.critical_clearing_s, options),
                    time_text(finding.critical_clearing_with_control_s, options),
                    time_text(finding.action_clearing_s, options) if finding.verdict else "",
                    f"{finding.action_mw:,.1f}" if finding.action_mw else "",
                    _action(finding, site),
                ]
            )
    lines = aligned(rows if options.control else [row[:2] for row in rows], numbers=range(1, 5))
    if any(finding.critical_clearing_s == 0 for _, finding in findings):
        lines += ["", "A critical time of 0 means that the grid is lost however short the fault."]
    split = [f"  {f}: {finding.note}" for f, finding in findings if finding.status == "splits_grid"]
    if split:
        lines += ["", "Not scanned, because clearing them splits the grid:", *split]
    return "\n".join([*lines, "", basis_text(site)])


def aligned(rows: Sequence[Sequence[str]], numbers: Sequence[int]) -> list[str]:
    """Lines in which the columns of `numbers` are set to the right. Nothing is cut or wrapped."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join(
            cell.rjust(widths[k]) if k in numbers else cell.ljust(widths[k])
            for k, cell in enumerate(row)
        ).rstrip()
        for row in rows
    ]


def _moves(action: Mapping[str, float], site: Site) -> list[str]:
    """The largest first."""
    units = {actuator.id: actuator.unit for actuator in site.actuators}
    names = sorted(action, key=lambda name: -abs(action[name]))
    return [
        f"{name} {round(action[name], 1 if units[name] == 'MW' else 4):+g} {units[name]}"
        for name in names
    ]


def _action(finding: Finding, site: Site) -> str:
    if finding.verdict == "act":
        moves = _moves(finding.action, site)
        more = f" and {len(moves) - _MOVES_SHOWN} more" if len(moves) > _MOVES_SHOWN else ""
        return ", ".join(moves[:_MOVES_SHOWN]) + more
    if finding.verdict is None:
        return "" if finding.critical_clearing_s is None else "no rescue"
    return "none needed" if finding.verdict == "no_action" else "no rescue"
