"""Plots that several notebooks share, and the style that each algorithm has in all figures."""

import re
from collections.abc import Iterable
from itertools import cycle
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator, StrMethodFormatter

from intermodal._utils.errors import InputError
from intermodal._utils.plot_style import BLACK, BLUE, GREEN, GREY, ORANGE, PINK, RED, create_figure
from intermodal.study.experiments import gap, get_setting_columns


class Style(NamedTuple):
    """Keyword arguments of `Axes.plot` that identify an algorithm."""

    label: str
    color: str
    marker: str


STYLES = {
    "road": Style("all by road (R)", GREY, "s"),
    "greedy": Style("greedy (G)", ORANGE, "^"),
    "tabu": Style("tabu search", BLUE, "o"),
    "optimal": Style("exact solver", GREEN, "x"),
    "long": Style("tabu search, long run", BLACK, "D"),
    "long_no_memory": Style("long run, tenure 0", PINK, "s"),
    "u": Style("TS(U)", RED, "s"),
    "v": Style("TS(V)", BLACK, "D"),
    "indexed": Style("TS(V), indexed", BLUE, "o"),
    "highs": Style("HiGHS", GREY, "D"),
    "OR-Tools": Style("OR-Tools", RED, "s"),
    "POT": Style("POT", PINK, "^"),
    "LEMON": Style("LEMON", BLACK, "o"),
    # The names that notebook 05 gives the algorithms above.
    "intermodal": Style("intermodal", GREEN, "x"),
    "exact": Style("exact", GREEN, "x"),
    "HiGHS": Style("HiGHS", GREY, "D"),
    "tabu, U scan": Style("tabu, U scan", RED, "s"),
    "tabu, V scan": Style("tabu, V scan", BLACK, "D"),
    "tabu, V indexed": Style("tabu, V indexed", BLUE, "o"),
}
USER_COLORS = ("#882255", "#999933", "#332288", "#44AA99", "#CC6677")  # Paul Tol's muted palette
USER_MARKERS = ("P", "v", "d", "<", ">", "p", "*")
LINEAR_THRESHOLD = 0.01  # percent: a gap axis is linear up to here, so that it can show 0
AUTOMATIC_LABEL = re.compile(r"|_child\d+|_nolegend_")
GAP_LABEL = "optimality gap (%)"


def get_styles(columns: Iterable[str]) -> dict[str, Style]:
    """Return the style of each solver name, or of each column ``<name>_<measure>``."""
    styles, unused = {}, zip(cycle(USER_COLORS), cycle(USER_MARKERS))
    for column in columns:
        name = re.sub("_(prd|share|gap|cost|seconds)$", "", column)
        styles[column] = STYLES.get(name) or Style(name, *next(unused))
    return styles


def gaps(title: str, runs: pd.DataFrame, columns: list[str]) -> Figure:
    """Plot the mean and range of optimality gaps, by family, size and generator parameter.

    Parameters
    ----------
    runs
        The result of `sweep`.
    columns
        ``<name>_gap`` for each solver. A group in which a solver found no plan has no mark.
    """
    runs = runs.assign(**{column: gap(runs, column.removesuffix("_gap")) for column in columns})
    keys = [name for name in get_setting_columns(runs) if name not in ("family", "gamma", "wagons")]
    keys = ["family", *keys] if "family" in runs else keys
    groups = runs.groupby(keys, sort=False, dropna=False)
    x_label = "family, tasks × trains" if "family" in runs else "tasks × trains"
    figure, (ax,) = create_figure(title, x_label, "", size=(10, 4.8))
    spacing = min(0.16, 0.7 / len(columns))
    for index, (column, style) in enumerate(get_styles(columns).items()):
        x = np.arange(len(groups)) + spacing * (index - (len(columns) - 1) / 2)
        values = groups[column]
        ax.vlines(x, values.min(skipna=False), values.max(), style.color)
        ax.plot(x, values.mean(skipna=False), ls="", ms=5, clip_on=False, **style._asdict())
    formats = {"family": "{}", "n": "{:,}", "t": "× {:,}"}
    tick_format = "\n".join(formats.get(key, key + " = {}") for key in keys)
    ax.set_xticks(range(len(groups)), [tick_format.format(*key) for key, _ in groups], fontsize=9)
    ax.set_xlim(-0.5, len(groups) - 0.5)
    ax.grid(False, axis="x")
    set_symlog_axis(ax, GAP_LABEL)
    return add_legend(figure, "mean and range")


def plot_scaling(title: str, times: pd.DataFrame) -> Figure:
    """Plot the median and range of each `solver`'s `seconds` against the number of tasks `n`."""
    y_label = "seconds: median and range (log scale)"
    figure, (ax,) = create_figure(title, "tasks (log scale)", y_label)
    for name, style in get_styles(times["solver"].unique()).items():
        seconds = times[times["solver"] == name].groupby("n")["seconds"]
        medians = seconds.median(skipna=False)
        ax.vlines(medians.index, seconds.min(skipna=False), seconds.max(), style.color)
        ax.plot(medians, ms=5, **style._asdict())
    ax.set(xscale="log", yscale="log")
    ax.set_xticks(times["n"].unique(), [f"{n:,}" for n in times["n"].unique()])
    ax.xaxis.set_minor_locator(NullLocator())
    return add_legend(figure)


def cost_against_time(title: str, runs: pd.DataFrame) -> Figure:
    """Plot the optimality gap against the running time, with a mark for each solver and instance.

    Parameters
    ----------
    runs
        The result of ``sweep(detail=True)``, or a table of `method`, `seconds` and `excess` (gap).
    """
    if "method" in runs:
        groups = runs.groupby("method", sort=False)
        points = {name: (rows["seconds"], rows["excess"]) for name, rows in groups}
    else:
        names = [column.removesuffix("_seconds") for column in runs.filter(regex="_seconds$")]
        points = {name: (runs[f"{name}_seconds"], gap(runs, name)) for name in names}
    if not points:
        raise InputError("runs has no <name>_seconds columns: call sweep with detail=True")
    figure, (ax,) = create_figure(title, "seconds (log scale)", "")
    for name, style in get_styles(points).items():
        ax.scatter(*points[name], clip_on=False, **style._asdict())
    ax.set_xscale("log")
    set_symlog_axis(ax, GAP_LABEL)
    return add_legend(figure)


def set_symlog_axis(ax: Axes, label: str) -> None:
    """Give the y axis a log scale that is linear below LINEAR_THRESHOLD, and so includes 0."""
    ax.set_yscale("symlog", linthresh=LINEAR_THRESHOLD, linscale=0.5)
    ax.set_ylim(0, 2 * max(ax.dataLim.ymax, LINEAR_THRESHOLD))
    ax.set_ylabel(f"{label}\n(log scale above {LINEAR_THRESHOLD})")
    ax.yaxis.set_major_formatter(StrMethodFormatter("{x:,g}"))


def add_legend(figure: Figure, title: str | None = None, columns: int = 5) -> Figure:
    """Add the legend of the first axes below `figure`, where it covers no data."""
    # Matplotlib's own selection would drop a solver whose name starts with an underscore.
    entries = {
        label: artist
        for artist in figure.axes[0].get_children()
        if isinstance(label := artist.get_label(), str) and not AUTOMATIC_LABEL.fullmatch(label)
    }
    options = {"frameon": False, "ncols": columns, "title": title}
    figure.legend(entries.values(), list(entries), loc="outside lower center", **options)
    return figure
