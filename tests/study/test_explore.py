"""The explorer's dashboard and its controls."""

import ipywidgets
import nbformat
import pytest

import intermodal as im
from intermodal import lab
from intermodal._utils.files import get_resource_directory

SETTINGS = {"family": "paper", "n": 40, "t": 5, "gamma": 0.65, "wagons": "few", "handling": 60}
SETTINGS |= {"tenure": 20, "neighborhood": "V", "iterations": 100, "seed": 0}


def create_explorer(out=None):
    """Return the inputs by name, the sliders by name, the status label and the image."""
    panel, status, image = lab.explore.create_controls(lab.Results(out), **SETTINGS).children
    inputs, sliders = dict(zip(SETTINGS, panel.children, strict=True)), {}
    for name, control in inputs.items():
        if isinstance(control, ipywidgets.HBox):
            sliders[name], inputs[name] = control.children
    return inputs, sliders, status, image


@pytest.fixture
def plotted(monkeypatch):
    """The settings of each call of `plot_dashboard`, which is replaced by an empty figure."""
    calls = []

    def record_call(**settings):
        calls.append(settings)
        return lab.figures.Figure((0.1, 0.1))

    monkeypatch.setattr(lab.explore, "plot_dashboard", record_call)
    return calls


@pytest.mark.slow
def test_each_control_changes_the_image():
    inputs, sliders, _, image = create_explorer()
    changes = {"n": "50", "t": "8", "gamma": "0.5", "wagons": "many", "handling": "0"}
    for name, value in (changes | {"tenure": "3", "neighborhood": "U", "family": "square"}).items():
        previous, inputs[name].value = bytes(image.value), value
        assert bytes(image.value) != previous, name
    assert inputs["gamma"].disabled
    assert sliders["gamma"].disabled


@pytest.mark.parametrize(("name", "value"), [("seed", 4242), ("gamma", 0.123), ("n", 7)])
def test_typed_value_is_used_even_outside_the_slider_range(plotted, name, value):
    inputs, *_ = create_explorer()
    inputs[name].value = str(value)
    assert plotted == [SETTINGS, SETTINGS | {name: value}]


def test_slider_and_text_box_follow_each_other(plotted):
    inputs, sliders, *_ = create_explorer()
    sliders["gamma"].value = 0.3 + 0.05 * 3
    inputs["n"].value = "120"
    assert (inputs["gamma"].value, sliders["n"].value) == ("0.45", 120)
    assert plotted[-1] == SETTINGS | {"gamma": 0.45, "n": 120}


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("gamma", "0,65", "write 0.65"),
        ("n", "1,000", "n must be one value"),
        ("n", "100000", "n must be at most 2000"),
        ("seed", "1.5", "seed must be an integer"),
        ("tenure", "", "tenure must be an integer"),
    ],
)
def test_invalid_text_is_reported_and_plots_nothing(plotted, name, text, message):
    inputs, _, status, _ = create_explorer()
    inputs[name].value = text
    assert message in status.value
    assert plotted == [SETTINGS]
    inputs[name].value = str(SETTINGS[name])
    assert status.value == ""


def test_status_shows_progress_and_each_image_is_saved(plotted, tmp_path):
    inputs, _, status, _ = create_explorer(tmp_path)
    path, messages = tmp_path / "figures" / "explore.png", []
    path.unlink()
    status.observe(lambda change: messages.append(change.new), "value")
    inputs["family"].value = "square"
    assert (messages, path.is_file()) == (["Searching…", ""], True)

    path.unlink()
    path.mkdir()  # so that it cannot be saved
    with pytest.raises(OSError, match="explore"):
        inputs["family"].value = "unrelated"
    assert status.value.startswith("Stopped")


def test_dashboard_shows_the_moves_evaluated_by_u_and_v():
    (ax,) = [ax for ax in lab.explore.plot_dashboard(**SETTINGS).axes if "moves" in ax.get_xlabel()]
    options = {"engine": "scan", "iterations": 100}
    searches = [im.tabu_search(im.generate(40, 5), neighborhood=k, **options) for k in "UV"]
    moves = [1e6 * bar.get_width() for bar in ax.patches]
    assert moves == pytest.approx([search.moves_evaluated for search in searches])


@pytest.mark.parametrize(
    ("changes", "title"),
    [
        ({"n": 10, "t": 30, "wagons": "many"}, "no wagons"),
        ({"gamma": 1.0}, "No train is cheaper"),
        ({"handling": 1000}, "No train is cheaper"),
        ({"family": "square", "n": 1e1, "seed": 1e3}, "Tabu search ends"),
        ({"family": "lifelike", "seed": 2**40}, "Tabu search ends"),
    ],
)
def test_dashboard_title_describes_unusual_settings(changes, title):
    settings = lab.explore.validate_settings(**SETTINGS | changes)
    assert title in lab.explore.plot_dashboard(**settings).get_suptitle()


def run_setup_cells(number, extra_line):
    """Run a notebook's parameter cell, `extra_line` and its next cell. Return the namespace."""
    (path,) = get_resource_directory("notebooks").glob(f"{number}_*.ipynb")
    cells = nbformat.read(path, 4).cells
    parameters, setup, *_ = (cell.source for cell in cells if cell.cell_type == "code")
    exec(f"{parameters}\n{extra_line}\n{setup}", namespace := {})
    return namespace


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("gamma = 0,65", "gamma must be one value.*with a point"),
        ("gamma = None", "gamma must be a number"),
        ("wagons = ['few']", "wagons must be one value"),
        ("wagons = None", "wagons must be"),
        ("seed = '1'", "seed must be an integer"),
    ],
)
def test_notebook_rejects_an_invalid_parameter_before_any_run(line, message):
    with pytest.raises(im.InputError, match=message):
        run_setup_cells("00", line)


@pytest.mark.parametrize("number", ["00", "01", "02", "03", "04", "08", "10"])
def test_notebook_ignores_a_user_variable_named_like_another_notebooks_parameter(number):
    namespace = run_setup_cells(number, "weeks = fees = source = -1")
    assert isinstance(namespace["results"], lab.Results)
