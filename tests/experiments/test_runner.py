"""`run_experiment`: isolation, failures, verification and reference costs."""

import ctypes
import os
import random
import subprocess
import sys
import time
from functools import cache, partial, wraps

import highspy
import numba
import numpy as np
import pandas as pd
import psutil
import pytest

import intermodal as im
from intermodal import lab
from intermodal.experiments import execution, measurement
from intermodal.experiments.runner import measure_solvers

COST = [[8, 1, 4], [8, 2, 9], [8, 6, 3]]  # the optimum is 12, and all by road costs 24
PROBLEM = im.Problem(COST, [1, 1], tasks="abc", trains="XY")


def run_variants(solver, variants, **arguments):
    """Run `solver` on PROBLEM with each variant. They share a worker, which saves start-ups."""
    solvers = {variant: partial(solver, variant=variant) for variant in variants}
    runs = im.run_experiment({"tiny": PROBLEM}, solvers, max_workers=1, **arguments)
    return runs.set_index("solver")


@pytest.mark.slow
def test_each_failure_costs_one_row(capsys):
    def fail_by_variant(problem, variant, callback):
        callback(24)
        match variant:
            case "raise":
                raise ZeroDivisionError("no divisor")
            case "exit":
                sys.exit()
            case "silent exit":
                os._exit(0)
            case "crash":
                ctypes.string_at(0)
            case "hang":
                sum(range(10**15))  # holds the GIL
            case "infeasible":
                raise im.InfeasibleError("no plan found")
            case "overload":
                return im.Plan(im.Problem(COST, [3, 3]), [1, 1, 1])
            case "array":
                return np.zeros(3)
        print("output must not corrupt the result")
        return im.road_only(problem)

    expected = {
        "raise": ("error", "ZeroDivisionError: no divisor (test_runner.py, line"),
        "exit": ("error", "SystemExit"),
        "silent exit": ("error", "exit code 0"),
        "crash": ("error", "(test_runner.py, line"),
        "hang": ("timeout", "timeout=0.5 s (test_runner.py, line"),
        "infeasible": ("infeasible", "no plan found"),
        "overload": ("error", "train X is given 3 tasks but has 1 wagon"),
        "array": ("error", "must return im.Plan"),
        "correct": ("ok", ""),
    }
    runs = run_variants(fail_by_variant, expected, timeout=0.5)
    summary = capsys.readouterr().out
    for variant, (status, message) in expected.items():
        assert runs.loc[variant, "status"] == status
        assert message in runs.loc[variant, "message"]
        assert [cost for _, cost in runs.loc[variant, "trace"]] == [24]
        assert (f"{variant}: {status} in 1 of 1 run" in summary) == (status != "ok")
    assert runs["gap"].dropna().to_dict() == {"correct": 100}
    assert not [child for child in psutil.Process().children() if "worker" in str(child.cmdline())]


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="needs process groups")
def test_a_timeout_also_ends_an_external_program():
    def run_external_program(problem, variant, callback):
        child = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(600)"])
        callback(child.pid)
        child.wait()

    runs = run_variants(run_external_program, ["external"], timeout=0.5)
    ((_, pid),) = runs.loc["external", "trace"]
    for _ in range(100):
        if not psutil.pid_exists(int(pid)) or psutil.Process(int(pid)).status() == "zombie":
            return
        time.sleep(0.1)
    pytest.fail("the external program is still running")


def test_arguments_and_global_generators_follow_the_seed():
    def record_arguments(problem, seed, time_limit, callback):
        for value in seed, time_limit, random.random(), np.random.rand():
            callback(value)
        return im.road_only(problem)

    solvers = {"free": record_arguments, "bound": partial(record_arguments, time_limit=7)}
    runs = im.run_experiment({"tiny": PROBLEM}, solvers, seeds=[3, 5], time_limit=2)
    columns = "instance solver seed status cost gap seconds trace message"
    assert list(runs)[:9] == columns.split()
    assert [[value for _, value in trace] for trace in runs["trace"]] == [
        [seed, time_limit, random.Random(seed).random(), np.random.RandomState(seed).rand()]
        for seed in (3, 5)
        for time_limit in (2, 7)
    ]


@pytest.mark.slow
def test_the_generator_in_compiled_code_follows_the_seed():
    draw_number = numba.njit(lambda: np.random.rand())

    def record_random_number(problem, variant, callback):
        callback(draw_number())
        return im.road_only(problem)

    runs = run_variants(record_random_number, ["compiled"], seeds=[3, 5])
    expected = [np.random.RandomState(seed).rand() for seed in (3, 5)]
    assert [trace[0][1] for trace in runs["trace"]] == expected


def test_a_wrapper_of_a_package_solver_counts_as_user_code():
    @wraps(im.greedy)
    def get_process_id(problem):
        return os.getpid()

    runs = measure_solvers([({}, None)], {"wrapper": get_process_id}, lambda _, pid: {"pid": pid})
    assert runs["pid", "wrapper"].item() not in (os.getpid(), None)


@pytest.mark.slow
def test_solvers_may_configure_highs_differently():
    """HiGHS fixes its thread count on first use in a process."""

    def run_highs(problem, thread_count):
        highs = highspy.Highs()
        highs.setOptionValue("output_flag", False)
        highs.setOptionValue("threads", thread_count)
        highs.addIntegral(ub=1)
        assert highs.run() == highspy.HighsStatus.kOk
        return im.road_only(problem)

    def run_one_thread(problem):
        return run_highs(problem, 1)

    def run_three_threads(problem):
        return run_highs(problem, 3)

    solvers = {"one": run_one_thread, "three": run_three_threads}
    runs = im.run_experiment({"tiny": PROBLEM}, solvers, max_workers=1)
    assert runs["message"].tolist() == ["", ""]


def test_a_solver_shares_no_process_with_another_run():
    """On threads, a pure-Python solver with a time limit would wait for the GIL."""

    def record_interval(problem, callback):
        callback(os.getpid())
        callback(time.monotonic())
        time.sleep(0.05)
        callback(time.monotonic())
        return im.road_only(problem)

    runs = im.run_experiment(
        {"tiny": PROBLEM}, {"a": record_interval}, seeds=range(6), max_workers=2
    )
    intervals = pd.DataFrame([value for _, value in trace] for trace in runs["trace"])
    assert os.getpid() not in intervals[0].tolist()
    for _, rows in intervals.sort_values(1).groupby(0):
        assert (rows[1].to_numpy()[1:] >= rows[2].to_numpy()[:-1]).all()


def test_preprocessing_that_is_cached_by_problem_runs_inside_every_timed_call():
    by_content = {}

    @cache
    def get_preprocessing_time(problem):
        return by_content.setdefault(problem.cost.tobytes(), time.perf_counter())

    def record_preprocessing(problem, variant, callback):
        start = time.perf_counter()
        callback(get_preprocessing_time(problem) >= start)
        return im.road_only(problem)

    runs = run_variants(record_preprocessing, ["cached"], seeds=range(3))
    assert [trace[0][1] for trace in runs["trace"]] == [1, 1, 1]


@pytest.mark.slow
def test_compilation_is_outside_the_timed_call_and_the_timeout():
    @numba.extending.intrinsic
    def compile_slowly(context):
        time.sleep(0.6)
        return numba.int64(), lambda context, *_: context.get_constant(numba.int64, 0)

    kernel = numba.njit(lambda: compile_slowly())

    def compile_on_second_seed(problem, variant, seed, callback):
        callback(len(kernel.signatures))
        return im.Plan(problem, [kernel() if seed else 0] * 3)  # the warm-up does not compile

    runs = run_variants(compile_on_second_seed, ["compiling"], seeds=[0, 1], timeout=0.5)
    assert runs["status"].tolist() == ["ok", "ok"]
    assert [trace[0][1] for trace in runs["trace"]] == [0, 1]


def test_plans_are_verified_on_the_original_instance():
    def solve_altered_copy(problem, variant):
        if variant == "edit":
            problem.cost.setflags(write=True)
            problem.cost[:] /= 100
        elif variant == "permute":
            cost = problem.cost[[1, 2, 0]][:, [0, 2, 1]]
            problem = im.Problem(cost, [1, 1], tasks="bca", trains="YX")
        elif variant == "frame":
            frame = pd.DataFrame(problem.cost, list("abc"), ["road", "X", "Y"])
            problem = im.Problem(frame.iloc[[2, 0, 1], [2, 0, 1]], [1, 1])
        elif variant == "rename":
            problem = im.Problem(problem.cost, [1, 1], tasks="abz")
        plan = im.solve(problem)
        plan.cost = 0
        return plan

    runs = run_variants(solve_altered_copy, ["edit", "next", "permute", "frame", "rename"])
    assert runs["cost"].dropna().to_dict() == {"edit": 12, "next": 12, "permute": 12, "frame": 12}
    assert "names of the plan's tasks" in runs.loc["rename", "message"]
    assert PROBLEM.cost.tolist() == COST


def test_the_reference_is_given_or_proven_or_the_best_found(monkeypatch):
    instances = {name: im.Problem(COST, [1, 1]) for name in ("given", "proven")}
    instances["unproven"] = im.Problem(COST, [1, 1], tasks="abc")

    def solve(problem):
        """Prove an optimum for all but one instance, which would override a given reference."""
        return im.road_only(problem) if "a" in problem.tasks else im.solve(problem)

    monkeypatch.setattr("intermodal.experiments.runner.solve", solve)
    solvers = {"road": im.road_only, "greedy": im.greedy}
    runs = im.run_experiment(instances, solvers, reference_costs={"given": 30}, max_workers=1)
    road, greedy_cost = runs[runs["solver"] == "road"], im.greedy(PROBLEM).cost
    assert road["reference"].tolist() == ["given", "optimum", "best found"]
    assert road["gap"].tolist() == pytest.approx([-20, 100, 100 * (24 / greedy_cost - 1)])


def test_the_settings_of_generated_instances_become_columns():
    instances = lab.instances([10], [2], [0.5], ["few"], replicates=2, seed=4)
    runs = im.run_experiment(instances, {"exact": im.solve}, max_workers=1)
    assert runs[["n", "instance_seed", "seed", "gap"]].to_numpy().tolist() == [
        [10, 4, 0, 0],
        [10, 5, 0, 0],
    ]


def test_a_short_call_is_repeated_and_keeps_its_minimum_time(monkeypatch):
    durations = iter([5, 3, 1, 2, 9])

    def measure_call(solver, problem, _):
        seconds = next(durations)
        return measurement.Measurement(seconds=seconds, cpu_seconds=seconds, result=solver(problem))

    monkeypatch.setattr(execution, "measure_call", measure_call)
    solvers = {"road": im.road_only, "greedy": im.greedy}
    runs = measure_solvers([({}, PROBLEM)], solvers, max_workers=1, warm_up=False, min_seconds=5)
    assert runs["seconds"].to_dict("records") == [{"road": 5, "greedy": 1}]
    assert list(durations) == [9]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"seeds": 10}, "seeds must list"),
        ({"seeds": [1, 1]}, "distinct"),
        ({"seeds": [-1]}, "each seed"),
        ({"solvers": [im.greedy]}, "solvers must be a non-empty dict"),
        ({"solvers": {"a": "greedy"}}, "must map names to functions"),
        ({"instances": [PROBLEM]}, "instances must be a dict"),
        ({"instances": {}}, "instances is empty"),
        ({"instances": {"a": "a.txt"}}, "not a Problem"),
        ({"time_limit": 2, "timeout": 2}, "greater than time_limit"),
        ({"reference_costs": {"tiny": np.nan}}, "finite number"),
        ({"reference_costs": {"tiny.txt": 12}}, "has no key 'tiny'.*remove 'tiny.txt'"),
    ],
)
def test_invalid_arguments_are_refused(arguments, message):
    valid = {"instances": {"tiny": PROBLEM}, "solvers": {"road": im.road_only}}
    with pytest.raises(im.InputError, match=message):
        im.run_experiment(**valid | arguments)


def test_overrun_of_time_limit_is_reported(capsys):
    def solve_late(problem, time_limit):
        time.sleep(2 * time_limit)
        return im.road_only(problem)

    im.run_experiment(
        {"a": PROBLEM}, {"late": solve_late}, time_limit=0.05, reference_costs={"a": 12}
    )
    assert "late: exceeded time_limit=0.05 in 1 of 1 run" in capsys.readouterr().out


@pytest.mark.slow
def test_an_interrupt_ends_a_running_solver(tmp_path):
    def hang(problem):
        (tmp_path / "started").touch()
        time.sleep(600)

    def yield_then_interrupt():
        yield "tiny", PROBLEM
        while not (tmp_path / "started").exists():
            time.sleep(0.05)
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        im.run_experiment(
            yield_then_interrupt(), {"hang": hang}, reference_costs={"tiny": 12}, max_workers=2
        )
    assert not [child for child in psutil.Process().children() if "worker" in str(child.cmdline())]
