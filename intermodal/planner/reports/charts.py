"""The planner's charts. Users' names are drawn untruncated, and never parsed as mathtext."""

import textwrap
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import font_manager, rcParams
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.ft2font import FT2Font
from matplotlib.transforms import Bbox

from intermodal._utils.errors import format_count
from intermodal._utils.plot_style import BLACK, BLUE, GREEN, GREY, create_figure
from intermodal.planner.reports.flow_map import MAP_SIZE, FlowMap
from intermodal.planner.reports.formatting import UNLIMITED_WAGONS, get_limit_columns
from intermodal.problem import Floats

MAX_BARS, MAX_LABELS = 40, 40  # more trains or place names would not be legible on a page
# Of the axis to the largest load: space for an annotation, yet no large train dwarfs the rest.
AXIS_RATIO_RANGE = 1.4, 4
OVERLAPPING_LINES, OVERLAPPING_CORNERS = 100, 60  # so many are drawn fainter or smaller
LOG_SCALE_RATIO = 30  # of the last price to the first; a linear axis would hide the first steps
NAME_WIDTH, TITLE_WIDTH = 40, 90  # characters on a line
SEA, LAND, BORDER = "#E4EEF4", "#FBFAF7", "#BFC5C9"


def plot_train_loads(trains: pd.DataFrame, caveat: str = "", is_estimate: bool = False) -> Figure:
    """Plot each train's usage of each limit, and the value of one more wagon."""
    limits = get_limit_columns(trains)
    trains = trains.astype({column: float for pair in limits.values() for column in pair})
    title, trains = _select_trains(trains)
    title = "\n".join([title, *textwrap.wrap(caveat, TITLE_WIDTH)])
    names = [textwrap.fill(name, NAME_WIDTH) for name in (*trains["train"], *limits)]
    fonts = _select_fonts(names)
    train_names, limit_names = names[: len(trains)], names[len(trains) :]
    lines = max(name.count("\n") + 1 for name in names)
    inches = (max(9, 2 * len(limits)), 1.6 + (0.08 + 0.16 * lines) * len(trains))
    figure, axes = create_figure(title, "", "", len(limits), size=inches, sharey=True)
    annotations = [_describe_wagon_price(row, is_estimate) for row in trains.to_dict("records")]
    for ax, name, (used, capacity) in zip(axes, limit_names, limits.values(), strict=True):
        remarks = annotations if capacity == "wagons" else [""] * len(trains)
        _draw_bars(ax, trains[used], trains[capacity].fillna(UNLIMITED_WAGONS), remarks)
        ax.set_xlabel(name, parse_math=False, family=fonts)
    y = np.arange(len(trains))
    axes[0].set_yticks(y, train_names, parse_math=False, fontsize=9, family=fonts)
    figure.legend(handles=axes[0].containers, frameon=False, loc="outside lower center", ncols=2)
    return figure


def _select_trains(trains: pd.DataFrame) -> tuple[str, pd.DataFrame]:
    """Return the chart's title, and at most `MAX_BARS` trains, ranked by wagon price and usage."""
    limits = get_limit_columns(trains).values()
    is_full = np.any([trains[used] == trains[capacity] for used, capacity in limits], axis=0)
    is_full &= ~np.asarray(trains.get("cancelled", False))
    subject = "Trains at a limit" if len(limits) > 1 else "Full trains"
    title = f"{subject}: {is_full.sum():,} of {len(trains):,}"
    if len(trains) <= MAX_BARS:
        return title, trains
    ranking = trains.filter(["late_avoided", "wagon_price", "used"])
    count = np.clip((ranking > 0).any(axis=1).sum(), 1, MAX_BARS)
    title += f", with {(trains['used'] == 0).sum():,} unused"
    title += f"\nThe {format_count(count, 'train')} with the highest wagon prices and usage"
    return title, trains.sort_values(list(ranking), ascending=False).head(count)


def _describe_wagon_price(train: dict[str, Any], is_estimate: bool) -> str:
    """Return the annotation of a train's bar, which states the value of one more wagon."""
    if train.get("cancelled"):
        return "cancelled"
    if train.get("late_avoided", 0) > 0:
        return f"one more {'may avoid' if is_estimate else 'avoids'} a late container"
    if train["wagon_price"] > 0:
        return f"one more {'saves up to' if is_estimate else 'saves'} {train['wagon_price']:,.2f}"
    return ""


def _draw_bars(ax: Any, used: pd.Series, capacity: pd.Series, remarks: list[str]) -> None:
    """Draw a bar of `used` over one of `capacity` for each train, annotated with its remark."""
    y, largest_load = np.arange(len(used)), used.max() or 1
    largest_capacity = max(capacity[capacity < UNLIMITED_WAGONS], default=1)
    axis_end = np.clip(largest_capacity, *np.multiply(AXIS_RATIO_RANGE, largest_load))
    ax.barh(y, capacity.clip(upper=axis_end), color="#DDDDDD", label="free")
    ax.barh(y, used, color=BLUE, label="used")
    for row, load, limit, remark in zip(y, used, capacity, remarks, strict=True):
        if not remark and limit >= UNLIMITED_WAGONS:
            remark = "no limit"
        elif not remark and limit > axis_end:
            remark = f"of {limit:,.10g}"
        ax.text(load, row, f"  {remark}", va="center", fontsize=8.5)
    ax.set(xlim=(0, axis_end), ylim=(len(used) - 0.4, -0.6))
    ax.grid(False, axis="y")
    ax.locator_params(axis="x", integer=True)


def plot_flow_map(flow_map: FlowMap) -> Figure:
    """Plot the flows as straight lines of proportional width, over coasts and borders."""
    largest = format_count(flow_map.largest_flow, "container")
    title = f"Where the containers go (the widest line is {largest})"
    figure, (ax,) = create_figure(title, "", "", size=(9, 6.5))
    ax.add_collection(PolyCollection(flow_map.land, fc=LAND, ec=BORDER, lw=0.5), autolim=False)
    for label, colour, flows in flow_map.layers:
        lines = [(flow_map.places[start], flow_map.places[end]) for start, end, _ in flows]
        widths = [0.5 + flow_map.line_width * count / flow_map.largest_flow for *_, count in flows]
        alpha = 0.8 if len(flows) < OVERLAPPING_LINES else 0.4
        ax.add_collection(LineCollection(lines, lw=widths, color=colour, alpha=alpha))
        ax.plot([], [], color=colour, lw=3, label=label)
    points = np.array(list(flow_map.places.values()))
    sizes = np.where(np.arange(len(points)) < MAX_LABELS, 10, 0.3)
    ax.scatter(*points.T, sizes, BLACK, lw=0, zorder=2.5)
    ax.update_datalim([(-MAP_SIZE / 4, -MAP_SIZE / 4), (MAP_SIZE / 4, MAP_SIZE / 4)])
    ax.set(xticks=[], yticks=[], facecolor=SEA, xmargin=0.1, ymargin=0.08, yinverted=True)
    ax.set_aspect(1, "datalim")
    ax.spines[:].set_visible(False)
    figure.legend(frameon=False, loc="outside lower center", ncols=3, fontsize=8.5)
    _draw_labels(ax, list(flow_map.places)[:MAX_LABELS], points[:MAX_LABELS])
    return figure


def plot_frontier(points: pd.DataFrame, column: str, unit: int, noun: str, caveat: str) -> Figure:
    """Plot the cost at each corner of a frontier, and the marginal cost of each step."""
    amounts, costs, prices = points[column], points["cost"], points["from_price"]
    avoided = (amounts.iloc[0] - amounts) / unit
    percent_cut = 100 * avoided.iloc[-1] * unit / (amounts.iloc[0] or 1)
    percent_increase = 100 * (costs.iloc[-1] - costs.iloc[0]) / (costs.iloc[0] or 1)
    quantity = {"co2_kg": "tonnes of CO2e", "hours": "container-hours"}[column]
    bound = "At least" if "gap" in points and points["gap"].any() else "At most"
    title = f"{bound} {percent_cut:.1f} % of the {quantity} can be cut"
    title += f", for {percent_increase:.1f} % more cost"
    title = "\n".join([title, *textwrap.wrap(caveat, TITLE_WIDTH)])
    figure, (curve, steps) = create_figure(title, f"{quantity} avoided", "cost", 2, sharex=True)
    curve.plot(avoided, costs, "-", color=GREY, lw=1)
    curve.plot(avoided, costs, "o", color=GREEN, ms=5 if len(points) < OVERLAPPING_CORNERS else 2)
    if len(points) > 1:
        steps.stairs(prices[1:], avoided, baseline=None, color=GREEN, lw=2)
        steps.set_yscale("log" if prices.max() > LOG_SCALE_RATIO * prices.iloc[1] else "linear")
    steps.set_ylabel(f"cost of avoiding the next {noun}")
    curve.yaxis.set_major_formatter("{x:,.10g}")
    steps.yaxis.set_major_formatter("{x:,.10g}")
    return figure


def _draw_labels(ax: Any, names: list[str], points: Floats) -> None:
    """Label each place on the first side where the label overlaps nothing, or omit it."""
    ax.figure.draw_without_rendering()
    occupied = [Bbox([xy - 2, xy + 2]) for xy in ax.transData.transform(points)]
    names = [textwrap.fill(name, NAME_WIDTH) for name in names]
    fonts = _select_fonts(names)
    box = {"facecolor": "white", "alpha": 0.7, "lw": 0, "pad": 0.5}
    style = {"textcoords": "offset points", "fontsize": 8, "parse_math": False, "bbox": box}
    for name, position in zip(names, points, strict=True):
        for dx, dy in (4, 3), (-4, 3), (4, -3), (-4, -3):
            sides = {"ha": "left" if dx > 0 else "right", "va": "bottom" if dy > 0 else "top"}
            label = ax.annotate(name, position, (dx, dy), family=fonts, **sides, **style)
            label.set_in_layout(False)
            extent = label.get_window_extent()
            is_inside = ax.bbox.count_contains(extent.corners()) == 4
            if is_inside and not extent.count_overlaps(occupied):
                occupied.append(extent)
                break
            label.remove()


def _select_fonts(names: Iterable[str]) -> list[str]:
    """Return the default font family, and installed families for the characters that it lacks."""
    families, missing = list(rcParams["font.family"]), set(map(ord, "".join(names))) - {ord("\n")}
    missing -= FT2Font(font_manager.findfont(font_manager.FontProperties())).get_charmap().keys()
    for font in font_manager.fontManager.ttflist:
        is_candidate = missing and font.style == "normal" and "Last Resort" not in font.name
        if is_candidate and (covered := missing & FT2Font(font.fname).get_charmap().keys()):
            families.append(font.name)
            missing -= covered
    return families
