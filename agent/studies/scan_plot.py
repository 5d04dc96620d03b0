"""The most dangerous faults of a scan, as a bar chart."""

from pathlib import Path

from matplotlib import rc_context
from matplotlib.figure import Figure

from agent.studies.scan import ScanOptions
from agent.studies.scan_report import Findings, time_text
from agent.text import writing

_MOST_SHOWN = 40
_LONGEST_LABEL = 48


def save_plot(path: Path, findings: Findings, options: ScanOptions, title: str) -> None:
    # Names come from users' files, where $ is no mathematics.
    with rc_context({"text.parse_math": False}), writing(path):
        _figure(findings, options, title).savefig(path, dpi=150)


def _figure(findings: Findings, options: ScanOptions, title: str) -> Figure:
    scanned = [pair for pair in findings if pair[1].status != "splits_grid"]
    shown = scanned[:_MOST_SHOWN]
    rows = range(len(shown))
    figure = Figure((8, 2 + 0.22 * len(shown)), layout="constrained")
    axes = figure.subplots()

    def end_ms(time_s: float | None) -> float:
        return options.longest_ms if time_s is None else time_s * 1e3

    alone_s = [finding.critical_clearing_s for _, finding in shown]
    controlled_s = [finding.critical_clearing_with_control_s for _, finding in shown]
    if options.control:
        axes.barh(
            rows, [*map(end_ms, controlled_s)], color="#e69f00", label="holds with the scheme"
        )
    axes.barh(rows, [*map(end_ms, alone_s)], color="#0072b2", label="holds alone")
    for row, pair_s in enumerate(zip(alone_s, controlled_s, strict=True)):
        times_s = list(dict.fromkeys(pair_s if options.control else pair_s[:1]))
        label = " → ".join(time_text(time_s, options) for time_s in times_s)
        axes.text(end_ms(times_s[-1]), row, f" {label}", va="center", fontsize=8)
    if known := [(f.clearing_ms, row) for row, (f, _) in enumerate(shown) if f.clearing_ms]:
        axes.plot(*zip(*known, strict=True), "k|", markersize=11, mew=2, label="protection clears")
    axes.set_yticks(rows, [str(fault)[:_LONGEST_LABEL] for fault, _ in shown], fontsize=8)
    axes.set_ylim(len(shown) - 0.4, -0.6)
    axes.margins(x=0.16)
    axes.set_xlabel("Clearing time (ms)")
    part = f"the {len(shown)} most dangerous of " if len(shown) < len(scanned) else ""
    axes.set_title(f"{title}: {part}{len(scanned)} fault{'s' * (len(scanned) != 1)}")
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    return figure
