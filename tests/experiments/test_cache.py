"""A cached run is reused if and only if nothing that it depends on has changed."""

import importlib
import subprocess
import sys
from functools import partial
from pathlib import Path

import pytest

import intermodal as im
from intermodal.experiments import execution
from intermodal.experiments.cache import compute_hash

PROBLEM = im.Problem([[8, 1, 4], [8, 2, 9], [8, 6, 3]], [1, 1])
DEFINITIONS = """
import dataclasses, enum, functools, numba, numpy as np
WEIGHTS, NAMES = np.array([1, 2]), {"a", "b", "c"}
Mode = enum.Enum("Mode", "FAST EXACT")
@dataclasses.dataclass
class Settings:
    tenure: int = 20
    @property
    def double(self): return self.tenure * 2
    @functools.cached_property
    def triple(self): return self.tenure * 3
@numba.njit
def kernel(x): return x + 4
@functools.cache
def recurse(n): return n and recurse(n - 5)
def solver(problem, rate=0.1):
    return kernel(WEIGHTS), recurse(5), Settings(), Mode.FAST, NAMES, problem in {"x", "y"}
"""


@pytest.fixture
def executed_runs(tmp_path, monkeypatch):
    """Work in an empty directory, and record the solver and seed of each run that is executed."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    runs, measure_run = [], execution._measure_run

    def record_run(run, workers):
        runs.append((run.row["solver"], run.row["seed"]))
        return measure_run(run, workers)

    monkeypatch.setattr(execution, "_measure_run", record_run)
    yield runs
    for name in [name for name in sys.modules if name.startswith("user_")]:
        del sys.modules[name]


def run_cached(solvers, problem=PROBLEM, **arguments):
    arguments |= {"cache_directory": "runs", "max_workers": 1, "reference_costs": {"tiny": 12}}
    return im.run_experiment({"tiny": problem}, solvers, **arguments)


def import_source(name, source):
    Path(f"{name}.py").write_text(source)
    importlib.invalidate_caches()
    return importlib.import_module(name)


def hash_definitions(source):
    variables = {"__name__": "__main__"}
    exec(source, variables)
    return compute_hash(variables["solver"])


def test_adding_a_solver_or_a_seed_runs_nothing_else(executed_runs):
    first = run_cached({"road": im.road_only})
    second = run_cached({"greedy": im.greedy, "road": im.road_only}, seeds=[0, 1])
    assert executed_runs == [("road", 0), ("greedy", 0), ("greedy", 1), ("road", 1)]
    assert second["seconds"][1] == first["seconds"][0]


def test_an_interrupted_experiment_resumes(executed_runs):
    def yield_then_interrupt():
        yield "tiny", PROBLEM
        raise KeyboardInterrupt

    run = partial(im.run_experiment, cache_directory="runs", max_workers=1)
    with pytest.raises(KeyboardInterrupt):
        run(yield_then_interrupt(), {"road": im.road_only})
    assert run({"tiny": PROBLEM}, {"road": im.road_only})["gap"].tolist() == [100]
    assert executed_runs == [(None, 0), ("road", 0)]


def test_the_key_covers_the_instance_and_the_arguments(executed_runs):
    solvers = {"tabu": partial(im.tabu_search, iterations=1)}
    run_cached(solvers)
    run_cached(solvers, im.Problem(PROBLEM.cost.copy(), [1, 1]))
    assert len(executed_runs) == 1
    run_cached(solvers, time_limit=1)
    run_cached(solvers, im.Problem(PROBLEM.cost + 1, [1, 1]))
    run_cached(solvers, im.Problem(PROBLEM.cost, [1, 2]))
    run_cached(solvers, im.Problem(PROBLEM.cost, [1, 1], limits={"teu": ([1, 1, 1], [0, 1])}))
    run_cached({"tabu": partial(im.tabu_search, iterations=2)})
    assert len(executed_runs) == 6


def test_a_truncated_file_is_ignored(executed_runs):
    run_cached({"road": im.road_only})
    (path,) = Path("runs").iterdir()
    path.write_bytes(path.read_bytes()[:20])
    assert run_cached({"road": im.road_only})["cost"].tolist() == [24]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("statement", "run_count"),
    [
        ("from user_package import rules", 2),
        ("rules = __import__('importlib').import_module('user_package.rules')", 4),  # not cached
    ],
)
def test_an_edit_of_an_indirectly_imported_file_is_noticed(executed_runs, statement, run_count):
    Path("user_package").mkdir()
    Path("user_package/rules.py").write_text("from .constants import ASSIGNMENT")
    body = f"    {statement}\n    return im.Plan(problem, rules.ASSIGNMENT)"
    module = import_source("user_solver", f"import intermodal as im\ndef solver(problem):\n{body}")
    for assignment, cost in ([0, 0, 0], 24), ([1, 0, 2], 12):
        Path("user_package/constants.py").write_text(f"ASSIGNMENT = {assignment}")
        for _ in range(2):
            assert run_cached({"user": module.solver})["cost"].tolist() == [cost]
    assert len(executed_runs) == run_count


@pytest.mark.slow
def test_a_module_constant_follows_the_latest_assignment_or_edit(executed_runs, monkeypatch):
    monkeypatch.setattr(sys, "dont_write_bytecode", False)
    source = "import intermodal as im\nOPTION = 0\ndef f(p): return im.Plan(p, [OPTION, 0, 0])"
    module = import_source("user_solver", source)
    assert run_cached({"user": module.f})["cost"].tolist() == [24]
    module.OPTION = 1
    assert run_cached({"user": module.f})["cost"].tolist() == [17]
    Path("user_solver.py").write_text(source.replace("= 0", "= 2"))
    assert run_cached({"user": module.f})["cost"].tolist() == [20]


@pytest.mark.parametrize(
    ("old", "new"),
    [
        *[("[1, 2]", "[1, 3]"), ('"c"', '"d"'), ("= 20", "= 21"), ("* 2", "* 7"), ("* 3", "* 7")],
        *[("+ 4", "- 4"), ("- 5", "- 1"), ("0.1", "0.2"), ('"y"', '"z"'), ("e.FAST", "e.EXACT")],
    ],
)
def test_the_hash_of_a_notebook_function_covers_what_it_uses(old, new):
    original = hash_definitions(DEFINITIONS)
    assert hash_definitions(DEFINITIONS.replace(old, new)) != original
    assert hash_definitions(f"\n\nunrelated = 1\n{DEFINITIONS}") == original


@pytest.mark.slow
def test_a_script_without_a_main_guard_reuses_its_runs_in_a_new_session(tmp_path):
    experiment = """
import intermodal as im
def wrapper(problem):
    solver(problem)
    return im.road_only(problem)
runs = im.run_experiment({"a": im.generate(9, 2)}, {"a": wrapper}, cache_directory="runs")
print(runs["status"][0], runs["seconds"][0])
"""
    (tmp_path / "script.py").write_text(DEFINITIONS + experiment)
    command = [sys.executable, "script.py"]
    first, second = (subprocess.check_output(command, cwd=tmp_path, text=True) for _ in range(2))
    assert first.startswith("ok ")
    assert first == second


def test_cached_run_of_solve_is_not_the_reference_solve(tmp_path):
    run_cached = partial(im.run_experiment, {"a": PROBLEM}, cache_directory=tmp_path)
    run_cached({"exact": im.solve}, reference_costs={"a": 12})
    runs = run_cached({"road": im.road_only})
    assert runs[["gap", "reference"]].to_numpy().tolist() == [[100, "optimum"]]
