"""Heuristics against general solvers, with limits on train length and weight (notebook 09).

In every table, a method's name is the column of its cost, and ``<name>_seconds`` is its processor
time. ``guided`` is our Lagrangian-guided search; ``bound`` and ``proven`` are what it proved.
"""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

from intermodal._utils.errors import InputError
from intermodal.constrained.option_table import Flows, OptionTable, create_flows
from intermodal.experiments.instance_files import read_gap_instance
from intermodal.experiments.runner import Case, Solver, compute_gap
from intermodal.greedy_rules import greedy
from intermodal.plan import Plan
from intermodal.problem import Floats, Problem
from intermodal.solvers import tabu_search
from intermodal.study.benchmarks import general_solvers
from intermodal.study.benchmarks.general_solvers import BenchmarkCase, SolverResult, run_solvers
from intermodal.study.lifelike import generate_lifelike_week

Sizes = Iterable[Sequence[int]]  # pairs of the number of orders and of trains

# By kind of limits: a train's capacity relative to the usual, and an order's maximum containers.
LOADS = {"loose": (2.0, 1), "tight": (1.0, 1), "tighter": (0.7, 1), "whole": (1.0, 6)}
# The longer tabu search has the best of four tenures tried. It follows another trajectory than the
# default tenure, and so can end worse than the short search.
LONG_ITERATIONS_PER_ORDER, LONG_TENURE = 100, 30
PROOF_SECONDS = 120  # for HiGHS on the small instances: enough even on a busy machine
PEER_SECONDS = 20  # for the general solvers on the large ones: over twice what our search takes
GUIDED_COLUMNS = {"guided_bound": "bound", "guided_proven": "proven"}


def generate_case(n: int, t: int, loads: str, seed: int) -> tuple[Case, BenchmarkCase]:
    """Return the settings and the case of a lifelike instance, in which each order is one task.

    >>> list(generate_case(30, 6, "whole", 0)[1].table.limits)
    ['teu', 'tonnes', 'containers']
    """
    factor, max_containers = LOADS[loads]
    instance = generate_lifelike_week(n, t, seed, max_containers=max_containers, loads=True)
    sizes = instance.containers
    limits = {
        name: (demand * sizes, factor * capacity)
        for name, (demand, capacity) in instance.limits.items()
    }
    if max_containers > 1:  # a task then needs several wagons, which only a limit can express
        limits["containers"] = (sizes.astype(float), instance.wagons.astype(float))
    problem = Problem(instance.cost * sizes[:, None], instance.wagons, limits=limits)
    case = BenchmarkCase(OptionTable.from_problem(problem), source=problem)
    return {"n": n, "t": t, "loads": loads, "seed": seed}, case


def compare_methods(sizes: Sizes, replicates: int, seed: int, effort: float) -> pd.DataFrame:
    """Run the paper's heuristics, our search and HiGHS for each size, kind of limits and seed.

    ``bound`` is the better of our lower bound and HiGHS's, and ``<name>_gap`` is a method's cost in
    % above it.
    """
    grid = product(dict.fromkeys(map(tuple, sizes)), LOADS, range(seed, seed + replicates))
    solvers: dict[str, Solver] = {
        "greedy": partial(_run_heuristic, heuristic=greedy),
        "tabu": partial(_run_heuristic, heuristic=tabu_search),
        "long": partial(_run_heuristic, heuristic=_run_long_tabu_search),
        "guided": partial(general_solvers.solve_with_search, effort=effort),
        "highs": partial(general_solvers.solve_with_highs, time_limit=PROOF_SECONDS),
    }
    runs = run_solvers([generate_case(*size, *rest) for size, *rest in grid], solvers)
    runs = runs.rename(columns={"best_bound": "bound", "guided_proven": "proven"})
    gaps = {f"{name}_gap": compute_gap(runs[name], runs["bound"]).clip(0) for name in solvers}
    unused = runs.filter(regex="_bound$|_trace$|(greedy|tabu|long)_proven").columns
    return runs.drop(columns=unused).assign(**gaps)


def _run_heuristic(case: BenchmarkCase, heuristic: Callable[[Problem], Plan]) -> SolverResult:
    return SolverResult(heuristic(case.source).cost)


def _run_long_tabu_search(problem: Problem) -> Plan:
    iterations = LONG_ITERATIONS_PER_ORDER * len(problem.cost)
    return tabu_search(problem, iterations=iterations, tenure=LONG_TENURE)


def find_proof_limits(sizes: Sizes, replicates: int, seed: int, time_limit: float) -> pd.DataFrame:
    """Run HiGHS on growing instances of each kind of limits, until it proves none of a size.

    Each row is an instance, and says whether it was `proven` optimal within `time_limit`.
    """
    tables, kinds, seeds = [], list(LOADS), range(seed, seed + replicates)
    highs = partial(general_solvers.solve_with_highs, time_limit=time_limit)
    for n, t in sorted(map(tuple, sizes)):
        cases = [generate_case(n, t, *settings) for settings in product(kinds, seeds)]
        runs = run_solvers(cases, {"highs": highs})
        tables.append(runs[["loads", "seed", "n", "t"]].assign(proven=runs["highs_proven"]))
        if not (kinds := list(runs.loc[runs["highs_proven"], "loads"].unique())):
            break
    return pd.concat(tables, ignore_index=True)


def run_benchmark(sizes: Sizes, replicates: int, seed: int) -> pd.DataFrame:
    """Run our search by default, HiGHS and CP-SAT on instances with orders of 1 to 6 containers.

    Each instance has two rows: its orders may be split, or are ``whole``. The general solvers start
    from ``rounded``, the LP solution rounded down, whose time is not counted. Costs and ``bound``
    are in % above the LP optimum.
    """
    cases = []
    for (n, t), instance_seed in product(sizes, range(seed, seed + replicates)):
        instance = generate_lifelike_week(n, t, instance_seed, max_containers=6, loads=True)
        problem = Problem(instance.cost, instance.wagons, limits=instance.limits)
        for whole in False, True:
            table = OptionTable.from_problem(problem, instance.containers, whole=np.full(n, whole))
            if not whole:
                lp_cost, amounts = general_solvers.solve_linear_relaxation(table)
            start = round_down(table, amounts)
            settings = {"n": n, "t": t, "seed": instance_seed, "whole": whole}
            costs = {"lp": lp_cost, "rounded": table.evaluate(start)[0]}
            cases.append((settings | costs, BenchmarkCase(table, start)))
    peers = general_solvers.get_general_solvers(PEER_SECONDS)
    runs = run_solvers(cases, {"guided": general_solvers.solve_with_search, **peers})
    runs = runs.rename(columns=GUIDED_COLUMNS)
    for name in peers:
        runs[name] = np.fmin(runs[name], runs["rounded"])  # a solver keeps at least its start
    for name in "guided", "bound", *peers, "rounded":
        runs[name] = compute_gap(runs[name], runs["lp"])
    return runs.drop(columns=runs.filter(regex="^lp$|_bound$|_trace$").columns)


def round_down(table: OptionTable, amounts: Floats) -> Flows:
    """Round LP `amounts` down to containers or whole orders, and send the remainder by road."""
    sizes = np.where(table.whole, table.containers, 1)[table.row]
    rounded = sizes * np.floor(amounts / sizes + 1e-6).astype(np.int64)
    rounded[table.road_options] += table.containers - np.add.reduceat(rounded, table.road_options)
    return create_flows(table.row, table.route, rounded)


def count_wins(runs: pd.DataFrame) -> pd.DataFrame:
    """From `run_benchmark`: for each size, count our results against the better general solver."""
    margin = (runs.filter(["highs", "cp_sat"]).min(axis=1) - runs["guided"]).round(7)
    counts = {
        "ours cheaper": margin > 0,
        "tied": margin == 0,
        "ours dearer": margin < 0,
        "proven by us": runs["proven"],
        "proven by a general solver": runs.filter(like="_proven").eq(True).any(axis=1),
    }
    return pd.DataFrame(counts).groupby([runs["n"], runs["t"]]).sum()


def run_published(directory: str | Path, time_limit: float = 10.0) -> pd.DataFrame:
    """Return our cost and bound, and HiGHS's cost, for each generalized assignment file."""
    if not (paths := sorted(Path(directory).glob("*.txt"))):
        raise InputError(f"{directory} contains no .txt files")
    tables = {path.stem: OptionTable.from_problem(read_gap_instance(path)) for path in paths}
    solvers: dict[str, Solver] = {
        "guided": partial(general_solvers.solve_with_search, time_limit=time_limit),
        "highs": partial(general_solvers.solve_with_highs, time_limit=time_limit),
    }
    cases = [({"instance": name}, BenchmarkCase(table)) for name, table in tables.items()]
    runs = run_solvers(cases, solvers).rename(columns=GUIDED_COLUMNS)
    return runs[["instance", "guided", "bound", "proven", "highs"]]
