"""The demo's picture."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from agent.site.site import Site
from simulators.harness.bench import Response
from simulators.plant.judge import Judgement

_SHOWN_S = 6.0
_COMMAND_COLOUR = "#1a7f37"


def plot_angles(
    site: Site, alone: Judgement, helped: Judgement, response: Response, path: Path
) -> None:
    """Both traces have their time zero at the fault's clearing."""
    figure = Figure(figsize=(10, 3.8), dpi=110, layout="constrained")
    left, right = figure.subplots(1, 2, sharex=True, sharey=True)
    inertia = site.model.inertia
    for axes, judgement, title in ((left, alone, "Without"), (right, helped, "With")):
        trace = judgement.trace
        last_s = min(_SHOWN_S, trace.time_s[-1], (judgement.lost_at_s or _SHOWN_S) + 0.3)
        centre_rad = trace.angle_rad @ inertia / inertia.sum()
        angle_deg = np.degrees(trace.angle_rad - centre_rad[:, None])
        shown = trace.time_s <= last_s
        axes.plot(trace.time_s[shown], angle_deg[shown], linewidth=1.1)
        if trace.time_s[0] < 0:
            axes.axvspan(trace.time_s[0], 0, color="#cf222e", alpha=0.15, lw=0, label="fault")
        fate = "stays in synchronism" if judgement.stable else "loses synchronism"
        axes.set(title=f"{title} the agent: {fate}", xlabel="seconds after clearing")
        axes.margins(x=0)
        axes.grid(alpha=0.25)
        axes.spines[["top", "right"]].set_visible(False)
    received = [command for commands in response.commands.values() for command in commands]
    if received:
        times_s = [command.time_s - response.cleared_s for command in received]
        span_s = min(times_s), min(max(times_s), _SHOWN_S)
        right.axvspan(*span_s, color=_COMMAND_COLOUR, alpha=0.15, lw=0, label="offsets in force")
    if right.get_legend_handles_labels()[0]:
        right.legend(loc="upper right", frameon=False)
    left.set_ylabel("angle from the centre of inertia (°)")
    figure.savefig(path)
