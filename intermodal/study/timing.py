"""Running times of TS(V), TS(U) and two exact solvers, for the paper's Table 3."""

from collections.abc import Mapping
from functools import partial
from math import ceil
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from intermodal._utils.errors import InputError, check_integer
from intermodal.experiments.runner import measure_solvers
from intermodal.generator import generate
from intermodal.plan import Plan
from intermodal.problem import Problem
from intermodal.solvers import solve, tabu_search
from intermodal.study import experiments
from intermodal.study.benchmarks.peers import solve_with_highs
from intermodal.study.experiments import PAPER_REPLICATES, create_cases, generate_instance
from intermodal.study.move_by_move import run_search
from intermodal.study.plugins import get_function_name, own_solvers, resolve_function

TIMING_RUNS_PATH = "tables/timing_runs.csv"  # written by notebook 03
# A literal search takes seconds at 500 tasks, so its time is extrapolated from every (n // 25)-th
# iteration. On small instances that would bias the lazy check, by disturbing branch prediction.
TASKS_PER_STRIDE = 25
MIN_TIMED_ITERATIONS = 50
MIN_SAMPLED_LAZY_TASKS = 500


def time_solvers(
    tasks: Any,
    trains: Any,
    gammas: Any,
    wagons: Any,
    *,
    handling: float,
    replicates: int,
    seed: int,
    iterations: int,
    repeats: int,
    generator: Any = None,
    solvers: Any = None,
) -> pd.DataFrame:
    """Return ``<name>_seconds`` of each solver, with a row for each instance of the grid.

    `v` and `u` use the scan engine, `indexed` is TS(V) on the indexed engine, `optimal` is our
    exact solver, and `highs` is HiGHS. `v_again` and `u_again` time the first seed a second time.
    The user's `solvers` are timed too, and have NaN where they find no plan. A further column,
    `plugins`, names them and the user's `generator`.
    """
    user_solvers, generate_problem = own_solvers(solvers), resolve_function(generator or generate)
    levels = {"gamma": gammas, "wagons": wagons, "handling": handling}
    settings = experiments.filter_generator_arguments(generate_problem, **levels)
    cases = pd.DataFrame(create_cases(replicates, seed, n=tasks, t=trains, **settings))
    search = partial(tabu_search, iterations=iterations)
    scans = {name: partial(search, engine="scan", neighborhood=name.upper()) for name in "vu"}
    all_solvers = {**scans, "indexed": search, "optimal": solve, "highs": solve_with_highs}

    # Seed by seed, so that a slow period of the machine affects all sizes alike.
    time_cases = partial(_time_serially, generate_problem, repeats=repeats)
    timed = time_cases(cases.sort_values("seed", kind="stable"), all_solvers | user_solvers)
    repeated = time_cases(cases[cases["seed"] == seed], scans)

    runs = cases.assign(iterations=iterations, repeats=repeats)
    runs = runs.join(timed["seconds"].add_suffix("_seconds"))
    runs = runs.join(repeated["seconds"].add_suffix("_again_seconds"))
    runs = runs.join(timed["moves"][["v", "u"]].astype(int).add_suffix("_moves"))
    runs = runs.join(timed["prd"].drop(columns="indexed").add_suffix("_prd"))
    runs["v_over_u"], runs["cheaper"] = runs["v_seconds"] / runs["u_seconds"], timed["cheaper"]["u"]
    plugins = [get_function_name(generator), *user_solvers] if generator else list(user_solvers)
    return runs.assign(plugins=" ".join(plugins)) if plugins else runs


def load_or_time_solvers(
    output_directory: str | Path | None,
    tasks: Any,
    trains: Any,
    gammas: Any,
    *,
    timed_replicates: int,
    **settings: Any,
) -> pd.DataFrame:
    """Return `time_solvers` with few and many wagons, reusing notebook 03's runs if possible.

    Saved runs are used if they involve no user code, agree in all `settings`, and cover at least
    `timed_replicates` seeds completely. Otherwise that many seeds are timed now.
    """
    replicates, seed = min(settings.pop("replicates"), PAPER_REPLICATES), settings.pop("seed")
    seed_count, wagons = min(replicates, timed_replicates), ["few", "many"]
    if output_directory is not None and Path(output_directory, TIMING_RUNS_PATH).is_file():
        saved = pd.read_csv(Path(output_directory, TIMING_RUNS_PATH), dtype={"wagons": str})
        if "plugins" not in saved:
            levels = {"n": tasks, "t": trains, "gamma": gammas, "wagons": wagons} | settings
            runs = pd.DataFrame(create_cases(replicates, seed, **levels)).merge(saved, how="left")
            is_complete = runs["v_seconds"].notna().groupby(runs["seed"]).transform("all")
            if runs["seed"][is_complete].nunique() >= seed_count:
                return runs[is_complete]
    return time_solvers(tasks, trains, gammas, wagons, replicates=seed_count, seed=seed, **settings)


def time_literal_searches(runs: pd.DataFrame, generator: Any = None) -> pd.DataFrame:
    """Time `move_by_move.run_search` on the instances of `runs`, a result of `time_solvers`.

    `v_seconds` and `u_seconds` check the tabu status only for candidates for the best move.
    `v_list_seconds` and `u_list_seconds` scan the tabu list for every move.
    """
    cases, generator, rows = runs.loc[:, :"seed"], resolve_function(generator or generate), []
    iterations, repeats = runs[["iterations", "repeats"]].iloc[0].tolist()
    for index, case in cases.to_dict("index").items():
        searches, scales = {}, {}
        for name in "v", "u", "v_list", "u_list":
            list_scan, stride = name.endswith("list"), 1
            if list_scan or case["n"] >= MIN_SAMPLED_LAZY_TASKS:
                stride = min(case["n"] // TASKS_PER_STRIDE, iterations // MIN_TIMED_ITERATIONS) or 1
            settings: dict[str, Any] = {"neighborhood": name[0].upper(), "iterations": iterations}
            settings["reference"] = tabu_search(generate_instance(generator, case), **settings)
            searches[name] = partial(run_search, **settings, list_scan=list_scan, stride=stride)
            scales[name] = iterations / ceil(iterations / stride) if iterations else 1
        seconds = _time_serially(generator, cases.loc[[index]], searches, repeats)["seconds"]
        rows.append(seconds * pd.Series(scales))
    return cases.join(pd.concat(rows).add_suffix("_seconds"))


def compute_saving(means: pd.DataFrame, measure: str = "seconds") -> pd.Series:
    """Return the percentage by which ``v_<measure>`` is below ``u_<measure>``."""
    return 100 * (1 - means[f"v_{measure}"] / means[f"u_{measure}"]).fillna(0)


def _time_serially(
    generator: Any, cases: pd.DataFrame, solvers: Mapping[str, Any], repeats: int
) -> pd.DataFrame:
    """Return a table with the index of `cases`, and a column for each (measure, solver).

    A solver's `seconds` are the minimum of its `repeats`, since noise only ever adds time.
    """
    cases = cases.loc[cases.index.repeat(check_integer("repeats", repeats, minimum=1))]
    instances = experiments.generate_instances(generator, cases.to_dict("records"))
    runs = measure_solvers(instances, solvers, _measure_plan, max_workers=1).set_axis(cases.index)
    runs["seconds"] = runs["seconds"].groupby(level=0).transform("min", skipna=False)
    return runs[~runs.index.duplicated()]


def _measure_plan(problem: Problem, plan: Plan) -> dict[str, Any]:
    """Return the PRD, the moves evaluated, and the % of options `cheaper` than the assigned one."""
    if problem.limits:
        raise InputError("the timing study does not support a generator with Problem.limits")
    assignment = Plan(problem, plan.assignment).assignment  # HiGHS's adapter skips validation
    assigned_costs = np.take_along_axis(problem.cost, assignment[:, None], axis=1)
    cheaper = 100 * (problem.cost < assigned_costs).sum() / problem.cost[:, 1:].size
    return {"prd": plan.prd, "moves": plan.moves_evaluated or 0, "cheaper": cheaper}
