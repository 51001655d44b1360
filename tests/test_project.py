"""The set-up files agree, imports are layered, and nbval can compare the notebooks."""

import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import nbformat
import pytest
import yaml
from helpers.imports import build_import_graph, find_cycle
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

import intermodal as im
from intermodal import lab

ROOT = Path(__file__).parent.parent
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
EXTRAS = PROJECT["optional-dependencies"]
IMPORTS = build_import_graph(ROOT / "intermodal")
# From the bottom up. A module may import from its own part of the package, and from lower layers.
LAYERS = [
    {"_utils"},
    {"problem"},
    {"generator", "plan_figure", "remaining_capacity"},
    {"plan"},
    {"greedy_rules", "exact"},
    {"tabu"},
    {"constrained"},
    {"solvers"},
    {"experiments"},
    {"study", "planner"},
    {"cli", "lab"},
    {"warm_up", "__main__"},
]
NOTEBOOKS = sorted(ROOT.glob("notebooks/*.ipynb"))


@pytest.mark.parametrize("python", ["3.14", "3.15"])
def test_pins_satisfy_pyproject(python):
    platform = {"python_version": python, "python_full_version": f"{python}.0"}

    def parse_applicable(lines):
        parsed = (Requirement(line) for line in lines if not line.startswith("#"))
        return [entry for entry in parsed if not entry.marker or entry.marker.evaluate(platform)]

    pins = parse_applicable((ROOT / "requirements.txt").read_text().splitlines())
    extras = [line for extra in EXTRAS.values() for line in extra]
    for expected in parse_applicable(PROJECT["dependencies"] + extras):
        (pin,) = [pin.specifier for pin in pins if pin.name == canonicalize_name(expected.name)]
        assert str(pin).removeprefix("==") in expected.specifier, expected


def test_conda_environment_matches_pyproject():
    """That is the package, its extras `lab` and `places`, and what `pytest --nbval` needs."""
    *from_conda, pip = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
    *from_pip, package = pip["pip"]
    assert package == "--editable ."

    for_nbval = [line for line in EXTRAS["dev"] if line.startswith(("nbval", "pytest"))]
    assert from_conda.pop(0) == f"python={(ROOT / '.python-version').read_text().strip()}"
    expected = ["pip", *PROJECT["dependencies"]]
    expected += EXTRAS["lab"] + EXTRAS["places"] + for_nbval
    listed = [
        line.replace("matplotlib-base", "matplotlib").replace("python-tzdata", "tzdata")
        for line in from_conda + from_pip
    ]
    assert parse_bounds(listed) == parse_bounds(expected)


def parse_bounds(lines):
    """Map each package's canonical name to its version bounds."""
    requirements = (Requirement(line) for line in lines)
    return {canonicalize_name(entry.name): entry.specifier for entry in requirements}


@pytest.mark.skipif(not shutil.which("make"), reason="make is not installed")
@pytest.mark.parametrize(
    ("target", "expected"),
    [
        (["reproduce"], ["."]),
        (["reproduce", "ARGS=-p scheduler here"], [".", ".[dask]"]),
        (["install"], [".[places]"]),
        (["benchmark"], [".[peers]"]),
        (["test"], [".[places,dask,peers,dev]"]),
        (["quick"], [".[places,dask,peers,dev]"]),
    ],
)
def test_each_target_installs_only_what_it_needs(target, expected):
    command = ["make", "--dry-run", "--always-make", "ARGS=", *target]
    stdout = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True).stdout
    assert re.findall(r"--constraint requirements.txt --editable '(.*)'", stdout) == expected


def find_layer_imports(package):
    """The imports that cross from one subpackage or module of `package` to another."""
    for module, imported in IMPORTS.items():
        for other in imported:
            parts = get_layer(module, package), get_layer(other, package)
            if None not in parts and parts[0] != parts[1]:
                yield module, *parts


def get_layer(module, package):
    """Return the child of `package` that contains `module`, or None if it is outside."""
    if not module.startswith(f"{package}."):
        return None
    return module.removeprefix(f"{package}.").split(".")[0]


def test_imports_point_down():
    layer_index = {part: number for number, layer in enumerate(LAYERS) for part in layer}
    for module, part, imported in find_layer_imports("intermodal"):
        assert layer_index[imported] < layer_index[part], f"{module} imports from {imported}"


def test_planner_subpackages_are_layered():
    """Each subpackage of the planner imports none of those listed for it."""
    features, steps = {"replanning", "expected"}, {"preparation", "pipeline", "planning", "api"}
    forbidden = {
        "tables": {"inputs", "model", "reports", "frontier"} | features | steps,
        "model": {"tables", "inputs", "reports", "frontier"} | features | steps,
        "inputs": {"reports", "frontier"} | steps,
        "replanning": {"expected", "frontier", "reports"},
        "expected": {"replanning", "frontier", "reports"},
        "pipeline": {"tables", "inputs", "reports", "frontier"},
        "reports": {"tables", "inputs", "frontier"},
    }
    for module, part, imported in find_layer_imports("intermodal.planner"):
        assert imported not in forbidden.get(part, ()), f"{module} imports {imported}"


def test_imports_have_no_cycle():
    assert find_cycle(IMPORTS) is None


@pytest.mark.parametrize(
    ("source", "has_cycle"),
    [
        ("import shop.a", True),
        ("from shop import a", True),
        ("from .a import name", True),
        ("def later():\n    from shop.a import name", True),
        ("if TYPE_CHECKING:\n    import shop.a", False),
        ("if TYPE_CHECKING:\n    pass\nelse:\n    import shop.a", True),
        ("from shop import name", False),
    ],
)
def test_import_cycle_is_detected(source, has_cycle, tmp_path):
    package = tmp_path / "shop"
    package.mkdir()
    for name, text in {"__init__": "", "a": "import shop.b", "b": source}.items():
        (package / f"{name}.py").write_text(text)
    assert (find_cycle(build_import_graph(package)) is not None) == has_cycle


def test_the_docs_use_every_public_name():
    docs = (ROOT / "docs" / "python.md").read_text("utf-8")
    assert set(re.findall(r"\bim\.(\w+)", docs)) == set(im.__all__)
    lab_names = {name for name in vars(lab) if not name.startswith("_")}
    assert set(re.findall(r"\blab\.(\w+)", docs)) == lab_names


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_notebooks_are_stored_as_run_from_top_to_bottom(path):
    """nbval compares nothing in a cell that was never run."""
    code = [cell for cell in nbformat.read(path, 4).cells if cell.cell_type == "code"]
    assert [cell.execution_count for cell in code] == list(range(1, len(code) + 1))
    assert code[0].metadata.tags == ["parameters"]
    assert not any(output.get("name") == "stderr" for cell in code for output in cell.outputs)


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_notebooks_import_only_what_is_documented(path):
    code = "\n".join(c.source for c in nbformat.read(path, 4).cells if c.cell_type == "code")
    imports = set(re.findall(r"(?m)^\s*((?:from|import) intermodal.*)", code))
    assert imports <= {"import intermodal as im", "from intermodal import lab"}


@pytest.mark.slow
def test_public_names_are_typed_and_loaded_lazily(tmp_path):
    names = "\n".join(f"reveal_type(im.{name})" for name in im.__all__)
    (tmp_path / "mine.py").write_text(f"import intermodal as im\n{names}\nim.slove")
    command = [sys.executable, "-m", "mypy", tmp_path / "mine.py"]
    stdout = subprocess.run(command, cwd=ROOT, capture_output=True, text=True).stdout
    assert stdout.count('Revealed type is "def (') == len(im.__all__)
    assert 'no attribute "slove"' in stdout
    assert (ROOT / "intermodal" / "py.typed").exists()
    script = "import sys, intermodal.cli; assert not {'numba', 'pandas'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", script], check=True)
