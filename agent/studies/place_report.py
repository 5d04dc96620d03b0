"""A placement, for people."""

from agent.studies.place import Placement
from agent.studies.scan_report import aligned


def as_text(placement: Placement) -> str:
    total = len(placement.saved_already)
    rows = [["Gain", "Saved in all", "Devices"]]
    if total:
        rows.append([str(total), str(total), "(the site's own)"])
    for choice in placement.choices:
        total += len(choice.saves)
        rows.append([str(len(choice.saves)), str(total), " + ".join(choice.devices)])
    lost = total + len(placement.need_more) + len(placement.unsaved)
    lines = [f"{lost} of {lost + len(placement.stable)} faults lose synchronism with no control."]
    if placement.splits_grid:
        lines[0] += f" Left out, because they split the grid: {len(placement.splits_grid)} more."
    if not lost:
        lines.append(
            "No device is needed. `gridcatch scan` shows the --clearing-ms at which one is."
        )
    if total:
        lines += ["", *aligned(rows, numbers=(0, 1))]
    for title, faults in (
        ("Other candidates would save:", placement.need_more),
        ("No candidate saves, alone or with the others:", placement.unsaved),
    ):
        if faults:
            lines += ["", title, *(f"  {f} (cleared after {f.clearing_ms:g} ms)" for f in faults)]
    return "\n".join(lines)
