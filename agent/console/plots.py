"""Angles, offsets and energy against time."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure, FigureBase

from agent.console.analysis import Analysis, from_centre_deg, offsets_over_time
from agent.dynamics.batch import Trajectory

_MOST_LINES, _MOST_NAMED = 40, 10
_BEFORE_S, _SHORTEST_S = 0.5, 5.0
_AFTER_SLIP_DEG = 450.0
_TIME = "seconds after the snapshot"


def _tidy(axes: Axes, title: str) -> None:
    axes.set_title(title, loc="left", fontsize=10, fontweight="bold")
    axes.set_xlabel(_TIME)
    axes.margins(x=0)
    axes.grid(alpha=0.25)
    axes.spines[["top", "right"]].set_visible(False)


def _legend(
    holder: Axes | FigureBase, lines: list[object], names: list[str], **where: object
) -> None:
    legend = holder.legend(lines, names, frameon=False, fontsize=8, **where)  # type: ignore[call-overload]
    for text in legend.get_texts():
        text.set_parse_math(False)  # a name may hold dollar signs


def _last_s(analysis: Analysis) -> float:
    return max([_SHORTEST_S, *(step.at_s + 1.5 for step in analysis.steps)])


def draw_angles(figure: FigureBase, analysis: Analysis) -> None:
    site, action = analysis.site, "commands sent" if analysis.was_sent else "plan"
    panels = {
        "Measured": analysis.measured,
        f"Predicted with the {action}": analysis.with_action,
        "Predicted with no action": analysis.without_action,
    }
    paths = {title: _shown(analysis, path) for title, path in panels.items() if path}
    # The machines that swing most are drawn, and the first of those are named.
    swing_deg = np.ptp(from_centre_deg(site, list(paths.values())[-1]), axis=0)
    nodes = np.argsort(-swing_deg, kind="stable")[:_MOST_LINES]
    colours = [*colormaps["tab10"](range(_MOST_NAMED)), *["0.75"] * _MOST_LINES]
    row = figure.subplots(1, len(paths), sharey=True, squeeze=False)[0]
    for axes, (title, path) in zip(row, paths.items(), strict=True):
        angle_deg = from_centre_deg(site, path)
        lines = [
            axes.plot(path.time_s, angle_deg[:, node], color=colours[k], lw=1.1, zorder=-k)[0]
            for k, node in enumerate(nodes)
        ]
        _tidy(axes, title)
    row[0].set_ylabel("angle from the centre of inertia (°)")
    names = [site.model.names[node] for node in nodes[:_MOST_NAMED]]
    _legend(row[-1], lines[: len(names)], names, loc="upper left", bbox_to_anchor=(1, 1))


def _shown(analysis: Analysis, path: Trajectory) -> Trajectory:
    """Up to a little past a slip, which would otherwise flatten all the rest."""
    kept = np.flatnonzero((path.time_s >= -_BEFORE_S) & (path.time_s <= _last_s(analysis)))
    drift_deg = np.degrees(np.ptp(path.angle_rad[kept] - analysis.site.model.rest_rad, axis=1))
    if len(slipped := np.flatnonzero(drift_deg > _AFTER_SLIP_DEG)):
        kept = kept[: max(slipped[0], 2)]
    return Trajectory(path.time_s[kept], path.angle_rad[kept], path.speed_rad_s[kept])


def draw_offsets(figure: FigureBase, analysis: Analysis) -> None:
    time_s = np.linspace(0, _last_s(analysis) - 1, 1500)
    time_s = time_s[time_s <= analysis.steps[-1].at_s + 0.5] if analysis.steps else time_s
    curves = offsets_over_time(analysis.site, analysis.steps, time_s)
    by_unit: dict[str, list[str]] = {}
    for actuator in (a for a in analysis.site.actuators if a.id in curves):
        by_unit.setdefault(actuator.unit, []).append(actuator.id)
    row = figure.subplots(1, max(len(by_unit), 1), squeeze=False)[0]
    for axes, (unit, names) in zip(row, by_unit.items(), strict=False):
        names.sort(key=lambda name: -np.abs(curves[name]).max())
        lines = [
            axes.plot(time_s, curves[name], lw=1.4, color=f"C{k}" if k < _MOST_NAMED else "0.75")[0]
            for k, name in enumerate(names)
        ]
        _tidy(axes, f"Offsets in {unit}")
        named = slice(_MOST_NAMED)
        _legend(axes, lines[named], names[named], loc="upper left", bbox_to_anchor=(1, 1))


def draw_energy(figure: FigureBase, analysis: Analysis) -> None:
    assert analysis.energy
    axes, energy = figure.subplots(), analysis.energy
    axes.plot(energy.time_s, np.maximum(energy.value, energy.v_min / 1e3), label="energy V")
    axes.axhline(energy.v_min, color="C3", linestyle="--", label=f"V_min = {energy.v_min:.3g}")
    is_wide = np.nanmax(energy.value) > 20 * energy.v_min
    axes.set(yscale="log" if is_wide else "linear", ylabel="p.u. rad")
    guide = "" if energy.is_proof else ", in the lossless form: a guide, and no proof"
    _tidy(axes, f"Predicted energy about the final equilibrium{guide}")
    axes.legend(frameon=False, fontsize=8, loc="upper left", bbox_to_anchor=(1, 1))


def plan_figure(analysis: Analysis) -> Figure:
    """All of one plan on one sheet."""
    draw = [draw_angles, *([draw_offsets] if analysis.steps else [])]
    draw += [draw_energy] if analysis.energy else []
    heights = [3.4, *[2.3] * (len(draw) - 1)]
    figure = Figure(figsize=(10, sum(heights) + 0.4), dpi=110, layout="constrained")
    figure.suptitle(f"{analysis.plan.name}: {analysis.plan.verdict}", parse_math=False)
    parts = figure.subfigures(len(draw), 1, height_ratios=heights, squeeze=False)[:, 0]
    for part, paint in zip(parts, draw, strict=True):
        paint(part, analysis)
    return figure
