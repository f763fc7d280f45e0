"""The pictures behind `--plot`. Only drawing needs matplotlib."""

from __future__ import annotations

import io
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pcstrum._tools.files.writing import write_whole
from pcstrum._tools.terminal import printable, show_progress

if TYPE_CHECKING:
    from pcstrum._tools.commands.contestant import Result
    from pcstrum._tools.petsc_options import Options
    from pcstrum._tools.solvers.solver import Run
    from pcstrum._tools.tuning.trials import Trial

_FORMATS = ("png", "pdf", "svg", "eps", "jpg", "jpeg")
_MIB = 2**20
_STYLE = {"text.usetex": False, "text.parse_math": True, "axes.spines.top": False, "axes.spines.right": False}
_SMALLEST_LABELLED = 1 / 28  # of the root's side


def require_plotting(path: Path) -> None:
    if path.suffix[1:].lower() not in _FORMATS:
        raise ValueError(f"{path}: the name of a plot must end in one of .{', .'.join(_FORMATS)}")
    if not find_spec("matplotlib"):
        raise ValueError("--plot needs matplotlib: pip install matplotlib, or the extra pcstrum[plot]")


def draw_solve(path: Path, name: str, run: Run) -> None:
    layout = [["history", "root"], ["seconds", "bytes"]] if run.stats else [["history"]]
    with _figure(path, f"{name}: {run.verdict}", layout) as panels:
        _draw_run(panels, run)


def draw_tune(
    path: Path, name: str, trials: list[Trial], chosen: Options, solves: int, run: Run | None
) -> None:
    layout = [["trials", "history", "root"], ["trials", "seconds", "bytes"]] if run else [["trials"]]
    with _figure(path, f"{name}: the trials{', and the chosen options' if run else ''}", layout) as panels:
        _draw_trials(panels["trials"], trials, chosen, solves)
        if run:
            _draw_run(panels, run)


def draw_compare(path: Path, name: str, results: list[Result]) -> None:
    with _figure(path, name, [["history", "seconds", "bytes"]]) as panels:
        _draw_histories(panels["history"], {each.solver: each.history for each in results if each.history})
        names = [each.solver for each in results]
        setup = [(each.setup_seconds or 0) * each.converged for each in results]
        solve = [(each.solve_seconds or 0) * each.converged for each in results]
        panels["seconds"].barh(names, setup, label="set-up")
        panels["seconds"].barh(names, solve, left=setup, label="solve")
        panels["seconds"].set(title="Time to solution", xlabel="seconds")
        panels["seconds"].legend()
        panels["bytes"].barh(names, [(each.memory_bytes or 0) * each.converged / _MIB for each in results])
        panels["bytes"].set(title="Peak memory", xlabel="MiB")
        for axes in (panels["seconds"], panels["bytes"]):
            axes.invert_yaxis()
            axes.set_xlim(left=0)
            for row, each in enumerate(results):
                if not each.converged:
                    axes.text(0, row, f" {each.outcome.partition(':')[0]}", va="center", color="gray")


@contextmanager
def _figure(path: Path, title: str, layout: Any) -> Iterator[dict[str, Any]]:
    show_progress(f"drawing {path}")
    import matplotlib
    from matplotlib.figure import Figure

    # Its warnings are of glyphs that a font lacks, and of residuals that a logarithmic axis cannot show.
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings(action="ignore"):
        figure = Figure(figsize=(5.2 * len(layout[0]) + 1, 4.2 * len(layout) + 0.4), layout="constrained")
        figure.suptitle(printable(title), parse_math=False, wrap=False)
        yield figure.subplot_mosaic(layout)
        image = io.BytesIO()
        figure.savefig(image, format=path.suffix[1:].lower(), dpi=110)
    write_whole(path, image.getvalue())
    show_progress()


def _draw_run(panels: dict[str, Any], run: Run) -> None:
    _draw_histories(panels["history"], {run.method: run.history or [1.0, run.residual]})
    if not run.stats:
        return
    _draw_root(panels["root"], run.stats.root_blocks)
    levels, seconds, size = run.stats.levels, panels["seconds"], panels["bytes"]
    depths = [level.level for level in levels]
    seconds.bar(depths, [level.seconds for level in levels])
    seconds.set(title="Factorization time per level", ylabel="seconds, summed over the threads")
    scalar_bytes = run.stats.factor_bytes / max(run.stats.factor_entries, 1)
    size.bar(
        depths, [level.exact_entries * scalar_bytes / _MIB for level in levels], color="0.8", label="exact"
    )
    size.bar(depths, [level.factor_bytes / _MIB for level in levels], width=0.55, label="stored")
    size.set(title="Factor memory per level", ylabel="MiB")
    size.legend()
    for axes in (seconds, size):
        axes.set_xlabel("level of the tree (0 is the root)")
        axes.locator_params(axis="x", integer=True, min_n_ticks=1)


def _draw_histories(axes: Any, histories: dict[str, list[float]]) -> None:
    for label, history in histories.items():
        axes.semilogy(
            [max(each, 1e-17) for each in history], marker="." if len(history) < 60 else "", label=label
        )
    axes.set(title="Residual history", xlabel="iteration", ylabel="relative residual")
    axes.locator_params(axis="x", integer=True)
    if histories and max(map(len, histories.values())) > 20 * min(map(len, histories.values())):
        axes.set_xscale("symlog", linthresh=1, linscale=0.3)
        axes.set_xlim(left=0)
    axes.grid(alpha=0.3)
    axes.legend()


def _draw_root(axes: Any, blocks: Sequence[Any]) -> None:
    """Each cluster's rows against its sibling's columns, coloured by the cluster's rank."""
    from matplotlib.collections import PatchCollection
    from matplotlib.patches import Rectangle

    axes.set_title("HSS blocks of the root and their ranks" if blocks else "HSS blocks of the root")
    if not blocks:
        axes.text(0.5, 0.5, "the root front is not compressed", ha="center", color="gray")
        axes.set_axis_off()
        return
    size = max(block.stop for block in blocks)
    patches, ranks = [], []
    ancestors = [(0, size)]
    axes.add_patch(Rectangle((0, 0), size, size, color="0.35"))  # shows where no block covers it
    for start, stop, rank in sorted(blocks, key=lambda block: (block.start, -block.stop)):
        while ancestors[-1][1] < stop:
            ancestors.pop()
        first, last = ancestors[-1]
        for left, right in ((first, start), (stop, last)):
            if left < right:
                patches.append(Rectangle((left, start), right - left, stop - start))
                ranks.append(rank)
                if (room := min(right - left, stop - start) / size) >= _SMALLEST_LABELLED:
                    middle = (left + right) / 2, (start + stop) / 2
                    axes.text(*middle, rank, ha="center", va="center", fontsize=min(3 + 45 * room, 12))
        ancestors.append((start, stop))
    top = max([1, *ranks])
    coloured = PatchCollection(
        patches, array=ranks, cmap="YlOrRd", clim=(0, 1.7 * top), edgecolor="white", lw=0.5
    )
    scale = axes.figure.colorbar(axes.add_collection(coloured), label="rank", shrink=0.8)
    scale.set_ticks(range(0, top + 1, -(-top // 8)))
    scale.ax.set_ylim(0, top)
    axes.set(
        xlim=(0, size), ylim=(size, 0), aspect="equal", xlabel="unknown of the root separator (grey: dense)"
    )


def _draw_trials(axes: Any, trials: list[Trial], chosen: Options, solves: int) -> None:
    def mark(label: str, which: list[Trial], **style: Any) -> None:
        if which:
            sizes = [each.peak_bytes / _MIB for each in which]
            times = [each.seconds(solves) for each in which]
            axes.scatter(sizes, times, label=label, **style)

    measured = [each for each in trials if each.peak_bytes]
    mark("converged", [each for each in measured if each.converged])
    mark("stopped at this time", [each for each in measured if not each.converged], marker="2", c="0.6", s=70)
    mark(
        "defaults", [each for each in measured if not each.options], marker="s", s=150, fc="none", ec="black"
    )
    mark("chosen", [each for each in measured if each.options == chosen], marker="*", s=220, color="C3")
    for number, each in enumerate(trials, 1):
        if each.peak_bytes:
            place = each.peak_bytes / _MIB, each.seconds(solves)
            axes.annotate(number, place, xytext=(7, 4), textcoords="offset points", fontsize=8)
    axes.set(title="Time against memory, by trial", xlabel="peak memory of the factorization, MiB", ylim=0)
    axes.set_ylabel(f"seconds for the factorization and {solves} solve{'s' * (solves > 1)}")
    axes.grid(alpha=0.3)
    axes.legend()
