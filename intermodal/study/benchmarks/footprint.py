"""Peak memory of the solvers and of the planner's command, each in its own process."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from functools import cache
from multiprocessing import get_context
from os import getpid
from pathlib import Path

import pandas as pd
import psutil

from intermodal.exact import solve
from intermodal.generator import generate
from intermodal.study.benchmarks.benchmark import select_solvers
from intermodal.study.benchmarks.peers import Solver
from intermodal.study.lifelike import generate_lifelike_week

SOLVE_ALONE = "solve alone"  # our solver on a `Problem` that already exists
POLL_SECONDS = 0.0005  # a small solve takes a few of these intervals
WARM_UP_ORDERS = 100  # of a first run, which is not reported because it may have to compile

_generate_once = cache(generate)


def measure_solver_memory(n: int, t: int) -> pd.DataFrame:
    """Return the resident memory that each solver adds to a process that holds the matrix."""
    problem, megabytes = generate(n, t), {}
    for name, solver in {SOLVE_ALONE: solve, **select_solvers(problem)}.items():
        with ProcessPoolExecutor(1, get_context("spawn")) as child:
            process = psutil.Process(child.submit(_prepare_child, solver, n, t).result())
            before = process.memory_info().rss
            job = child.submit(_run_solver, solver, n, t)
            megabytes[name] = max(_poll_usage(process, job.done)[0] - before, 0) / 1e6
            job.result()
    table = pd.Series(megabytes).rename_axis("solver").to_frame("extra MB")
    return table.assign(matrices=table["extra MB"] * 1e6 / problem.cost.nbytes)


def measure_plan_command(sizes: Sequence[int], trains: int = 200) -> pd.DataFrame:
    """Return the processor time and peak memory of `intermodal plan`, by number of orders."""
    _run_plan_command(WARM_UP_ORDERS, trains)
    return pd.DataFrame([_run_plan_command(orders, trains) for orders in sizes])


def _run_plan_command(orders: int, trains: int) -> dict[str, float]:
    instance = generate_lifelike_week(orders, trains, max_containers=6)
    with tempfile.TemporaryDirectory() as directory:
        input_directory, plan = Path(directory, "week"), Path(directory, "plan.csv")
        input_directory.mkdir()
        for name, table in instance.tables.items():
            table.to_csv(input_directory / f"{name}.csv", index=False)
        command = [sys.executable, "-m", "intermodal", "plan", input_directory, "--out", plan]
        with psutil.Popen(command, stdout=subprocess.DEVNULL) as process:
            peak, seconds = _poll_usage(process, lambda: process.poll() is not None)
        containers = pd.read_csv(plan)["containers"].sum()
    if containers != (expected := instance.containers.sum()):
        raise ArithmeticError(f"the plan has {containers} containers, expected {expected}")
    size = {"orders": orders, "containers": containers, "trains": trains}
    return size | {"seconds": seconds, "peak MB": peak / 1e6}


def _poll_usage(process: psutil.Process, is_done: Callable[[], bool]) -> tuple[int, float]:
    """Return the peak resident bytes and the processor seconds of `process` until `is_done()`.

    It is polled from outside, as a peer's memory is invisible to Python and it may hold the GIL.
    """
    peak, seconds = 0, 0.0
    while not is_done():
        with suppress(psutil.NoSuchProcess):
            peak, seconds = max(peak, process.memory_info().rss), sum(process.cpu_times()[:2])
        time.sleep(POLL_SECONDS)
    return peak, seconds


def _prepare_child(solver: Solver, n: int, t: int) -> int:
    """In the child: load the solver, generate the instance, and return the process ID."""
    _run_solver(solver, 2000, 3)
    _generate_once(n, t)
    return getpid()


def _run_solver(solver: Solver, n: int, t: int) -> None:
    solver(_generate_once(n, t))
