"""The figures of notebook 09. Each marker is one method on one input."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from intermodal._utils.plot_style import BLACK, BLUE, GREEN, GREY, ORANGE, RED, create_figure
from intermodal.study.figures import add_legend, set_symlog_axis

STYLES = {  # label, colour and marker, as in the study's other figures
    "greedy": ("greedy", ORANGE, "^"),
    "tabu": ("tabu search", BLUE, "o"),
    "long": ("tabu, retuned and longer", BLACK, "D"),
    "guided": ("our Lagrangian-guided search", GREEN, "x"),
    "highs": ("HiGHS", GREY, "s"),
    "cp_sat": ("CP-SAT", RED, "^"),
}
PANEL_TITLES = {
    "loose": "loose limits",
    "tight": "tight limits",
    "tighter": "tighter limits",
    "whole": "tight, unsplittable",
}
GROUP_WIDTH = 0.8  # of the space for one tick, within which the methods stand side by side


def plot_method_gaps(title: str, runs: pd.DataFrame) -> Figure:
    """Plot `heuristics.compare_methods` by size, with a panel for each kind of limits."""
    gaps = runs.filter(regex="_gap$").rename(columns=lambda name: name.removesuffix("_gap"))
    gaps = gaps.assign(panel=runs["loads"].map(PANEL_TITLES), tick=_format_sizes(runs))
    return _plot_strips(title, "orders × trains", "% above the best lower bound", gaps)


def plot_benchmark(title: str, runs: pd.DataFrame) -> Figure:
    """Plot `heuristics.run_benchmark` by size, for splittable and unsplittable orders."""
    panels = np.where(runs["whole"], "unsplittable orders", "splittable orders")
    gaps = runs.assign(panel=panels, tick=_format_sizes(runs))
    return _plot_strips(title, "orders × trains", "% above the LP optimum", gaps)


def plot_time_limits(title: str, runs: pd.DataFrame) -> Figure:
    """Plot `time_limits.run_benchmark` by time limit, with a panel for each input."""
    gaps = runs.assign(panel=runs["input"], tick=runs["limit"].map("{:g}".format))
    return _plot_strips(title, "time limit in seconds", "% above the best lower bound", gaps)


def _format_sizes(runs: pd.DataFrame) -> pd.Series:
    return runs["n"].map("{:,}".format) + runs["t"].map("\n× {:,}".format)


def _plot_strips(title: str, x_label: str, y_label: str, gaps: pd.DataFrame) -> Figure:
    """Draw a strip chart of the methods' columns of `gaps`, by its columns `panel` and `tick`."""
    methods, panels = gaps.filter(list(STYLES)).columns, gaps.groupby("panel", sort=False)
    figure, axes = create_figure(title, x_label, "", len(panels), (10, 4.4), sharey=True)
    offsets = GROUP_WIDTH * ((np.arange(len(methods)) + 0.5) / len(methods) - 0.5)
    for ax, (panel_title, panel) in zip(axes, panels, strict=True):
        positions, ticks = panel["tick"].factorize()
        for method, offset in zip(methods, offsets, strict=True):
            label, colour, marker = STYLES[method]
            style = {"marker": marker, "label": label, "alpha": 0.8, "clip_on": False, "zorder": 3}
            ax.scatter(positions + offset, panel[method], 18, colour, **style)
        ax.set_xticks(range(len(ticks)), ticks)
        ax.set_xticks(np.arange(len(ticks) - 1) + 0.5, minor=True)
        ax.grid(False, axis="x")  # the grid lines go between the ticks, not through them
        ax.grid(which="minor", axis="x", color="#E8E8E8")
        ax.tick_params(axis="x", which="both", length=0)
        ax.set(title=panel_title, xlim=(-0.5, len(ticks) - 0.5))
    axes[0].update_datalim([(0, gaps[methods].max(axis=None))])
    set_symlog_axis(axes[0], y_label)
    return add_legend(figure)
