"""Draw the times to solution, one panel a system."""

from __future__ import annotations

import math
from pathlib import Path

from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from harness.runner import Record
from harness.tables import seconds

COLOURS = {"pcstrum": "#d1495b"}
PEER_COLOUR = "#7d93ad"


def draw(best: dict[str, dict[str, Record]], path: Path) -> None:
    """`best` holds, for each system, each solver's best run under its label."""
    across, bars = min(5, len(best)), max(map(len, best.values()))
    down = math.ceil(len(best) / across)
    figure = Figure(figsize=(2.9 * across, (0.5 + 0.2 * bars) * down + 0.4), layout="constrained")
    figure.suptitle("Seconds to a residual of 1e-6", fontsize=11)
    for place, (system, records) in enumerate(best.items(), start=1):
        _draw_panel(figure.add_subplot(down, across, place), system, records)
    path.parent.mkdir(parents=True, exist_ok=True)
    with rc_context({"svg.fonttype": "none"}):  # text stays text, in a tenth of the bytes
        figure.savefig(path)


def _draw_panel(axes: Axes, system: str, records: dict[str, Record]) -> None:
    for label, record in records.items():
        length = record["total_s"] if record["status"] == "solved" else 0
        colour = COLOURS.get(record["solver"], PEER_COLOUR)
        bar = axes.barh(label, length, color=colour, edgecolor="white")
        axes.bar_label(bar, [seconds(record)], padding=3, fontsize=8)
    axes.set_title(system, fontsize=10, fontweight="bold", loc="left")
    axes.invert_yaxis()
    axes.margins(x=0.25)
    axes.set_xticks([])
    axes.tick_params(labelsize=8, length=0)
    axes.spines[["top", "right", "bottom"]].set_visible(False)
