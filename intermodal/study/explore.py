"""The interactive explorer of notebook 00: a dashboard for one instance, and its controls."""

from base64 import b64decode
from collections.abc import Sized
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
from IPython.core.getipython import get_ipython
from IPython.display import display
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from intermodal._utils.errors import InputError, check_nonnegative
from intermodal._utils.plot_style import BLUE, GREEN, GREY, ORANGE, PINK, create_figure, encode_png
from intermodal.exact import solve
from intermodal.greedy_rules import greedy, next_best_greedy, road_only
from intermodal.plan_figure import add_legend_above, draw_loads
from intermodal.solvers import tabu_search
from intermodal.study.experiments import filter_generator_arguments, generate_instance
from intermodal.study.families import FAMILIES
from intermodal.study.figures import GAP_LABEL, LINEAR_THRESHOLD, STYLES, set_symlog_axis
from intermodal.study.publishing.parameters import parse_parameter, validate_parameters
from intermodal.study.publishing.results import Results

SLIDERS = {  # label, minimum, maximum, step
    "n": ("tasks n", 10, 2000, 10),
    "t": ("trains t", 1, 100, 1),
    "gamma": ("γ", 0.3, 1.0, 0.05),
    "handling": ("handling", 0, 300, 10),
    "tenure": ("tenure", 0, 200, 1),
    "iterations": ("iterations", 100, 5000, 100),
    "seed": ("seed", 0, 100, 1),
}
CHOICES = {"family": list(FAMILIES), "wagons": ["few", "many"], "neighborhood": ["V", "U"]}
COST_SETTINGS = ("gamma", "wagons", "handling")  # some families ignore these
SIZE_SETTINGS = ("n", "t", "iterations")  # these determine the running time


def validate_settings(**settings: Any) -> dict[str, Any]:
    """Return `settings` with counts as ints. Unlike in other notebooks, each must be a scalar."""
    for name, value in settings.items():
        if isinstance(value, Sized) and not isinstance(value, str):
            hint = ". Write a decimal with a point, as in 0.65" if name == "gamma" else ""
            raise InputError(f"{name} must be one value here, not {value!r}{hint}")
    validate_parameters(settings)
    check_nonnegative("gamma", settings.get("gamma", 0))  # other notebooks allow None
    counts = (settings.keys() & SLIDERS.keys()) - set(COST_SETTINGS)
    return settings | {name: int(settings[name]) for name in counts}


def plot_dashboard(
    family: str, n: int, t: int, tenure: int, neighborhood: str, iterations: int, **settings: Any
) -> Figure:
    """Plot convergence, train loads, optimality gaps, and the moves that TS(U) and TS(V) evaluate.

    `settings` are the generator's gamma, wagons, handling and seed.
    """
    case = {"n": n, "t": t} | filter_generator_arguments(FAMILIES[family], **settings)
    problem = generate_instance(FAMILIES[family], case)
    if not problem.wagons.any():
        hint = f"“Many” is 2 × floor(n / t), which is 0 for {n:,} tasks and {t:,} trains."
        hint = hint if settings.get("wagons") == "many" else "Give each train at least one."
        return _plot_message("These settings give the trains no wagons", hint)
    if not (problem.cost[:, 1:] < problem.cost[:, :1])[:, problem.wagons > 0].any():
        remedy = "a lower γ or handling cost" if family == "paper" else "more tasks or trains"
        return _plot_message("No train is cheaper than road for any task", f"Try {remedy}.")

    search = partial(tabu_search, problem, engine="scan", iterations=iterations, tenure=tenure)
    searches = {name: search(neighborhood=name) for name in "UV"}
    plan, optimum = searches[neighborhood], solve(problem).cost or np.nan
    rules = {"all by road": road_only, "greedy": greedy, "next best": next_best_greedy}
    costs = {name: rule(problem).cost for name, rule in rules.items()} | {"tabu": plan.cost}
    gaps = {name: max(100 * (cost / optimum - 1), 0) for name, cost in costs.items()}
    moves = {name: (searches[name].moves_evaluated or 0) / 1e6 for name in searches}

    title = f"Tabu search ends {gaps['tabu']:.3f} % above the optimum ({family}, {n:,} × {t:,})"
    figure, (placeholder,) = create_figure(title, "", "", size=(10.5, 4.6))
    placeholder.remove()
    axes = figure.subplot_mosaic("CLG;CLM", height_ratios=[2, 1])
    for ax in axes.values():
        ax.spines[["top", "right"]].set_visible(False)
    history = (100 * (np.asarray(plan.history) / optimum - 1)).clip(0)
    axes["C"].plot(history, color=BLUE, lw=0.6, alpha=0.5, label="current")
    axes["C"].plot(np.minimum.accumulate(history), color=GREEN, label="best so far")
    axes["C"].set_xlabel("iteration")
    set_symlog_axis(axes["C"], GAP_LABEL)
    add_legend_above(axes["C"])
    draw_loads(axes["L"], plan)
    _plot_bars(axes["G"], GAP_LABEL, gaps, [GREY, ORANGE, PINK, BLUE])
    saving = 100 * (1 - moves["V"] / moves["U"]) if moves["U"] else 0
    label = f"million moves evaluated:\nV saves {saving:z.0f} %"
    _plot_bars(axes["M"], label, moves, [STYLES["u"].color, STYLES["v"].color])
    return figure


def create_controls(results: Results, /, **settings: Any) -> Any:
    """Return a widget with a control for each setting, a status line and the dashboard.

    `results` saves the dashboard after each change. An invalid entry is reported in the status.
    """
    import ipywidgets as widgets

    controls, inputs = {}, {}
    for name, value in settings.items():
        controls[name], inputs[name] = _create_control(name, value)
    image = widgets.Image(format="png", layout={"max_width": "100%", "object_fit": "contain"})
    status = widgets.Label(style={"font_weight": "bold"})

    def redraw_dashboard(_: Any = None) -> None:
        generator = FAMILIES[inputs["family"].value]
        for name in COST_SETTINGS:
            inputs[name].disabled = not filter_generator_arguments(generator, **{name: None})
        status.value = "Searching…"
        try:
            values = {key: parse_parameter(key, str(inputs[key].value).strip()) for key in inputs}
            values = validate_settings(**values)
            for name in SIZE_SETTINGS:
                if values[name] > (limit := max(SLIDERS[name][2], settings[name])):
                    raise InputError(f"{name} must be at most {limit}; set more in the first cell")
            figure = plot_dashboard(**values)
            image.value = b64decode(encode_png(figure))
            results.save_figure("explore", figure)
            status.value = ""
        except BaseException as error:  # JupyterLab would show it only in its log
            status.value = f"Stopped: {str(error) or 'interrupted'}"
            if not isinstance(error, InputError):
                raise

    for control in inputs.values():
        control.observe(redraw_dashboard, "value")
    redraw_dashboard()
    panel = widgets.HBox(list(controls.values()), layout={"flex_flow": "row wrap"})
    return widgets.VBox([panel, status, image])


def show_explorer(results: Results, /, **settings: Any) -> None:
    """Display controls for the validated `settings`; or, outside an interactive kernel, a plot."""
    kernel = getattr(get_ipython(), "kernel", None)
    if kernel is not None and kernel.get_parent()["content"].get("allow_stdin"):
        display(create_controls(results, **settings))
    else:
        results.figure("explore", plot_dashboard(**settings))
    results.where_saved()


def _create_control(name: str, value: Any) -> tuple[Any, Any]:
    """Return a dropdown, or a slider with a text box; and the widget in it that has the value."""
    import ipywidgets as widgets

    if name in CHOICES:
        options, style = dict.fromkeys([*CHOICES[name], value]), {"description_width": "6.5em"}
        menu = widgets.Dropdown(options=list(options), value=value, description=name, style=style)
        return menu, menu
    # A slider's own readout silently truncates "0,65" and clamps to the slider's range.
    text = widgets.Text(str(value), continuous_update=False, layout={"width": "5em"})
    label, minimum, maximum, step = SLIDERS[name]
    slider = widgets.FloatSlider(value, min=minimum, max=maximum, step=step, description=label)
    slider.readout, slider.continuous_update, slider.layout.width = False, False, "17em"

    def write_text(change: Any) -> None:
        text.value = f"{change.new:g}"

    def follow_text(change: Any) -> None:
        slider.unobserve(write_text, "value")  # the clamped value must not overwrite the text
        with suppress(ValueError):
            slider.value = float(change.new)
        slider.observe(write_text, "value")

    slider.observe(write_text, "value")
    text.observe(follow_text, "value")
    widgets.dlink((text, "disabled"), (slider, "disabled"))
    return widgets.HBox([slider, text]), text


def _plot_message(title: str, hint: str) -> Figure:
    """Return a figure that explains why there is nothing to search."""
    figure, (ax,) = create_figure(title, "", "", size=(10.5, 1.4))
    ax.text(0, 1, f"Every task goes by road, so there is nothing to search.\n{hint}", va="top")
    ax.set_axis_off()
    return figure


def _plot_bars(ax: Axes, label: str, values: dict[str, float], colors: list[str]) -> None:
    """Plot a horizontal bar for each of `values`, labelled with its value."""
    bars = ax.barh(list(values), list(values.values()), color=colors)
    ax.bar_label(bars, fmt="{:,.2f}", padding=3)
    x_max = 1.35 * max(*values.values(), LINEAR_THRESHOLD)  # leaves space for the labels
    ax.set(xlabel=label, xlim=(0, x_max), xticks=[])
    ax.invert_yaxis()
