"""The figure of a `Plan`."""

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.figure import Figure

from intermodal._utils.plot_style import BLACK, BLUE, GREY, create_figure
from intermodal.problem import ROAD

if TYPE_CHECKING:  # it imports this module
    from intermodal.plan import Plan

MAX_NAMED_TRAINS = 15  # with more trains, the tick labels are numbers
MAX_HORIZONTAL_CHARACTERS = 24  # in all tick labels; longer ones are rotated
MIN_TRAINS_WITHOUT_GAPS = 100  # between so many bars, gaps would be thinner than a pixel


def plot_plan(plan: Plan, title: str) -> Figure:
    """Plot the trains' loads, and the cost at each iteration if the plan has a `history`."""
    figure, axes = create_figure(title, "", "", 1 if plan.history is None else 2, size=(9, 3.4))
    draw_loads(axes[0], plan)
    if plan.history is not None:
        axes[1].plot(plan.history, color=BLUE)
        axes[1].axhline(plan.problem.lower_bound, color=BLACK, lw=1, ls="--", label="lower bound")
        axes[1].set(xlabel="iteration", ylabel="cost")
        add_legend_above(axes[1])
    return figure


def draw_loads(ax: Any, plan: Plan) -> None:
    """Draw each train's tasks in front of its wagons, which are capped at the number of tasks."""
    problem = plan.problem
    load = np.bincount(plan.assignment, minlength=problem.cost.shape[1])
    x = np.arange(1, len(load))
    width = 0.8 if len(x) < MIN_TRAINS_WITHOUT_GAPS else 1
    ax.bar(x, np.minimum(problem.wagons, load.sum()), width, color=GREY, alpha=0.35, label="wagons")
    ax.bar(x, load[1:], width, color=BLUE, label="in use")
    ax.set(xlabel=f"train (the road takes {load[ROAD]:,})", ylabel="tasks")
    ax.locator_params(integer=True)
    if len(x) <= MAX_NAMED_TRAINS:
        is_rotated = sum(map(len, problem.trains)) > MAX_HORIZONTAL_CHARACTERS
        ax.set_xticks(x, problem.trains, rotation=90 if is_rotated else 0, parse_math=False)
    ax.grid(False, axis="x")
    add_legend_above(ax)


def add_legend_above(ax: Any) -> None:
    """Add a legend above the axes, where it covers no data."""
    ax.legend(frameon=False, ncols=3, loc="lower left", bbox_to_anchor=(0, 1), borderaxespad=0)
