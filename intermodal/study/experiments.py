"""The study's experiments: a grid of generated instances, with one row of results for each."""

import re
from annotationlib import Format
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from functools import partial
from inspect import signature
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import scipy

from intermodal._utils.errors import InfeasibleError, InputError, check_integer
from intermodal.experiments.instance_files import write_instance
from intermodal.experiments.runner import GAP_TOLERANCE, Case, Solver, compute_gap, measure_solvers
from intermodal.generator import generate
from intermodal.greedy_rules import greedy, road_only
from intermodal.plan import Plan
from intermodal.problem import Problem
from intermodal.solvers import solve, tabu_search
from intermodal.study.plugins import add_error_context, own_solvers, resolve_function
from intermodal.tabu import TENURE

InstanceGenerator = Callable[..., Problem]

SOLVERS = {"road": road_only, "greedy": greedy, "tabu": tabu_search, "optimal": solve}
TASKS, TRAINS = (50, 100, 200, 500), (10, 20, 30)  # the paper's settings
GAMMAS, WAGON_LEVELS = (0.8, 0.65, 0.5), ("few", "many")
GROUP_KEYS = ["n", "t", "gamma", "wagons"]
PAPER_REPLICATES = 10  # the instances of each size in the paper's experiment


def sweep(
    tasks: Sequence[int] = TASKS,
    trains: Sequence[int] = TRAINS,
    gammas: Sequence[float] = GAMMAS,
    wagons: Sequence[str | int] = WAGON_LEVELS,
    *,
    replicates: int = 10,
    seed: int = 0,
    handling: float = 60,
    iterations: int = 1000,
    tenure: int = TENURE,
    generator: InstanceGenerator | str | None = generate,
    vary: Mapping[str, Any] | None = None,
    solvers: Mapping[str, Solver] | Sequence[Solver | str] | None = None,
    detail: bool = False,
    shares: bool = False,
    executor: Executor | str | None = None,
) -> pd.DataFrame:
    """Solve a generated instance for every combination of the settings and every seed.

    The defaults are the paper's. Solvers run as in `run_experiment`, with the solver seed 0.

    Parameters
    ----------
    tasks, trains, gammas, wagons
        The values of `generate`'s n, t, gamma and wagons.
    replicates, seed
        Each combination is generated with `replicates` consecutive seeds, starting at `seed`.
    handling
        The generator's handling cost.
    iterations, tenure
        The arguments of `tabu_search`.
    generator
        Called as ``generator(n, t, seed=seed)``, it returns a `Problem`. It is also passed those of
        `gamma`, `wagons` and `handling` that it accepts; the others are not swept.
    vary
        Values for the generator's other parameters, such as ``{"rho": [0.2, 0.8]}``.
    solvers
        Further solvers: a dict by name, or a list of functions or of ``module:function`` names.
    detail
        Add each solver's ``<name>_cost`` and ``<name>_seconds``. Solvers then run one at a time.
    shares
        Add each further solver's ``<name>_share``, the percentage of tasks that go by road.
    executor
        A `concurrent.futures.Executor`, or the address of a Dask scheduler.

    Returns
    -------
    pandas.DataFrame
        One row for each instance: its settings and seed, ``<name>_prd`` for road, greedy, tabu,
        optimal and each further solver, and tabu search's `road_share`. A solver that finds no plan
        gets NaN, and so does `optimal` without a proof. If a lower bound is not positive, the gap
        does not follow from the PRDs, so ``<name>_gap`` is added.

    Raises
    ------
    InputError
        If a solver or the generator fails. The message names it and the instance.

    Examples
    --------
    >>> sweep([50], [10], [0.8], ["few"], replicates=2).shape
    (2, 10)
    """
    grid = tasks, trains, gammas, wagons
    cases, generator = _design_sweep(*grid, replicates, seed, handling, generator, vary)
    tabu = partial(tabu_search, iterations=iterations, tenure=tenure)
    all_solvers: dict[str, Any] = SOLVERS | {"tabu": tabu}
    all_solvers.update(solvers if isinstance(solvers, Mapping) else own_solvers(solvers))
    runs = solve_all(cases, generator, all_solvers, executor, detail)
    dropped = [f"{name}_share" for name in (SOLVERS if shares else all_solvers)]
    return runs.drop(columns=dropped).assign(road_share=runs["tabu_share"])


def _design_sweep(
    tasks: Any = TASKS,
    trains: Any = TRAINS,
    gammas: Any = GAMMAS,
    wagons: Any = WAGON_LEVELS,
    replicates: int = 10,
    seed: int = 0,
    handling: float = 60,
    generator: InstanceGenerator | str | None = None,
    vary: Mapping[str, Any] | None = None,
) -> tuple[list[Case], InstanceGenerator]:
    """Return the cases of a sweep, and its generator with `handling` bound."""
    function, vary = resolve_function(generator or generate), dict(vary or {})
    for name in vary:
        is_reserved = name in ("n", "t", "seed", "replicates")
        if is_reserved or name not in filter_generator_arguments(function, **vary):
            raise InputError(f"vary names {name!r}, which is no further parameter of the generator")
    settings = filter_generator_arguments(function, gamma=gammas, wagons=wagons) | vary
    cases = create_cases(replicates, seed, n=tasks, t=trains, **settings)
    return cases, partial(function, **filter_generator_arguments(function, handling=handling))


def instances(*sizes: Any, **settings: Any) -> Iterator[tuple[Case, Problem]]:
    """Yield the settings and the problem of each instance of `sweep` with these arguments."""
    cases, generator = _design_sweep(*sizes, **settings)
    return generate_instances(generator, cases)


def write_instances(folder: str | Path, *sizes: Any, **settings: Any) -> pd.DataFrame:
    """Write a file for each of the `instances`, and list them with their optima in optima.csv.

    An optimum that is not proven is blank in that list, and 0 in the instance's file.
    """
    Path(folder).mkdir(parents=True, exist_ok=True)
    rows = []
    for number, (case, problem) in enumerate(instances(*sizes, **settings), 1):
        name, plan = f"{number:04}_{case['n']}x{case['t']}.txt", solve(problem)
        write_instance(Path(folder, name), problem, plan.cost if plan.optimal else 0)
        rows.append({"file": name, **case, "optimum": plan.cost if plan.optimal else np.nan})
    table = pd.DataFrame(rows)
    table.to_csv(Path(folder, "optima.csv"), index=False)
    return table


def solve_all(
    cases: list[Case],
    generator: InstanceGenerator,
    solvers: Mapping[str, Solver],
    executor: Executor | str | None = None,
    detail: bool = False,
    max_workers: int | None = None,
) -> pd.DataFrame:
    """Return a row for each case, with each solver's ``<name>_prd`` and road ``<name>_share``."""
    problems, max_workers = generate_instances(generator, cases), 1 if detail else max_workers
    runs = measure_solvers(problems, solvers, _evaluate_plan, executor, max_workers, warm_up=detail)
    if "optimal" in solvers and (is_infeasible := runs["status", "optimal"] != "ok").any():
        row = runs.xs("optimal", axis=1, level="solver")[is_infeasible].iloc[0]
        raise InfeasibleError(f"the solver optimal failed on {row['instance']}: {row['message']}")
    if solvers.get("optimal") is solve:
        exact_columns = list(product(["prd", "share", "cost"], ["optimal"]))
        runs.loc[~runs["is_optimal", "optimal"].astype(bool), exact_columns] = np.nan

    def select_columns(*measures: str) -> dict[str, pd.Series]:
        return {f"{name}_{key}": runs[key, name] for name, key in product(solvers, measures)}

    columns = select_columns("prd", "share")
    if "optimal" in solvers and (needs_gap := runs["lower_bound", "optimal"] <= 0).any():
        reference = runs["cost", "optimal"].fillna(runs["cost"].min(axis=1)).where(needs_gap)
        columns |= {f"{name}_gap": compute_gap(runs["cost", name], reference) for name in solvers}
    if detail:
        columns |= select_columns("cost", "seconds")
    return pd.DataFrame(cases).assign(**columns)


def create_cases(replicates: int, seed: int, **settings: Any) -> list[Case]:
    """Return every combination of the `settings`, with each of `replicates` seeds from `seed`."""
    first_seed = check_integer("seed", seed)
    seeds = range(first_seed, first_seed + check_integer("replicates", replicates, minimum=1))
    levels = {}
    for name, values in settings.items():
        levels[name] = [values] if np.ndim(values) == 0 else list(dict.fromkeys(values))
        if not levels[name]:
            plural = {"n": "tasks", "t": "trains", "gamma": "gammas"}.get(name, name)
            raise InputError(f"{plural} must list at least one value")
    names = [*levels, "seed"]
    return [dict(zip(names, case, strict=True)) for case in product(*levels.values(), seeds)]


def filter_generator_arguments(generator: InstanceGenerator, **settings: Any) -> dict[str, Any]:
    """Return those of the `settings` that `generator` accepts as keyword arguments."""
    parameters = signature(generator, annotation_format=Format.STRING).parameters
    if any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values()):
        return settings
    if "seed" not in parameters:
        raise InputError("a generator must take a seed, as in generator(n, t, seed)")
    return {name: value for name, value in settings.items() if name in parameters}


def generate_instance(generator: InstanceGenerator, case: Case) -> Problem:
    """Generate the instance of a case. n and t are passed by position, so their names are free."""
    keywords = {name: value for name, value in case.items() if name not in ("n", "t")}
    with add_error_context("the generator", case):
        problem = generator(case["n"], case["t"], **keywords)
        if not isinstance(problem, Problem):
            raise InputError(f"a generator must return a Problem, not a {type(problem).__name__}")
    return problem


def generate_instances(
    generator: InstanceGenerator, cases: Iterable[Case]
) -> Iterator[tuple[Case, Problem]]:
    """Yield each case with its instance, as `run_experiment` accepts them."""
    return ((case, generate_instance(generator, case)) for case in cases)


def gap(runs: pd.DataFrame, name: str) -> pd.Series:
    """Return a solver's cost above the proven optimum, in % of the optimum's magnitude.

    `runs` is the result of `sweep`. The gap is NaN if there is no plan or no proven optimum.
    """
    gaps = _compute_gap_to_best(runs, name)
    return gaps.where(runs["optimal_prd"].notna()).rename(None) if "optimal_prd" in runs else gaps


def compare(runs: pd.DataFrame, first: str, second: str) -> pd.Series:
    """Compare two solvers, paired by instance.

    Parameters
    ----------
    runs
        The result of `sweep`. Without a proven optimum, gaps refer to the best plan of any solver.
    first, second
        The names of the solvers.

    Returns
    -------
    pandas.Series
        `difference` is the mean of the first's gap minus the second's, in percentage points, and
        `low` and `high` are its 95 % Student interval. Instances of one size and seed share their
        random numbers, so the interval counts them as one. `wins`, `ties` and `losses` are the
        first's. A missing plan has an infinite gap, and two missing plans tie.
    """
    for name in first, second:
        if f"{name}_prd" not in runs and f"{name}_gap" not in runs:
            raise InputError(f"these runs have no solver {name!r}")
    gaps = [_compute_gap_to_best(runs, name).fillna(np.inf) for name in (first, second)]
    excess = (gaps[0] - gaps[1]).fillna(0)
    if len(infinities := excess[np.isinf(excess)].unique()):
        mean, margin = infinities[0] if len(infinities) == 1 else np.nan, 0.0
    else:
        keys = [runs[name] for name in ("family", "n", "t", "seed") if name in runs]
        means = excess.groupby(keys if "seed" in runs else np.arange(len(runs))).mean()
        mean, margin = means.mean(), means.sem() * scipy.stats.t.ppf(0.975, len(means) - 1)
    wins, losses = (excess < -GAP_TOLERANCE).sum(), (excess > GAP_TOLERANCE).sum()
    counts = {"wins": wins, "ties": len(runs) - wins - losses, "losses": losses}
    return pd.Series({"difference": mean, "low": mean - margin, "high": mean + margin} | counts)


def get_setting_columns(table: pd.DataFrame) -> list[str]:
    """Return the columns that distinguish groups of instances, in a table of runs or of means."""
    names = list(table.columns)
    ends = [k for k, name in enumerate(names) if re.search("^seed$|^road_share$|_prd$", str(name))]
    varied = names[names.index("t") : ends[0]] if ends and "t" in names else []
    family = ["family"] if names[0] == "family" else []
    return [name for name in dict.fromkeys([*family, *GROUP_KEYS, *varied]) if name in names]


def group_means(runs: pd.DataFrame, by: Sequence[str] | None = None) -> pd.DataFrame:
    """Average `runs` over the replicates, grouped `by` these columns or else by all settings.

    A solver with no plan for some instance of a group has no mean there, since a mean of the
    easier instances alone would be biased in its favour.
    """
    by = get_setting_columns(runs) if by is None else list(by)
    groups = runs.drop(columns="seed").groupby(by, sort=False, dropna=False)
    means = groups.mean(numeric_only=True)
    measures = "_(prd|gap|cost|share|saving_lost|of_scarcity|(?<!_again_)seconds)$"
    solver_columns = list(means.filter(regex=measures))
    means[solver_columns] = groups[solver_columns].mean(skipna=False)
    return means.reset_index()


def papers_layout(means: pd.DataFrame) -> pd.DataFrame:
    """Arrange group means as the paper's Table 2: road, then the others for each wagon level."""
    settings = [name for name in get_setting_columns(means) if name not in ("n", "t", "wagons")]
    keys = [*settings, "n", "t"]
    headers = {"R": "road_prd", "G": "greedy_prd", "TS": "tabu_prd", "by road": "road_share"}
    for column in means.select_dtypes("number").filter(regex="_prd$"):
        if (name := column.removesuffix("_prd")) not in SOLVERS:
            headers[f"own {name}" if name in headers else name] = column
    rows, columns = means.set_index(keys), {}
    road = rows["road_prd"].groupby(keys, sort=False, dropna=False)
    if road.nunique().max() <= 1:  # unless a generator's costs depend on its wagons
        columns["", "R"] = road.first()
        del headers["R"]
    for level, part in rows.groupby("wagons", sort=False) if "wagons" in rows else [("", rows)]:
        heading = f"{level} wagons" if "wagons" in rows else ""
        columns |= {(heading, name): part[column] for name, column in headers.items()}
    table = pd.DataFrame(columns).sort_index(ascending=[key != "gamma" for key in keys])
    labels = table.index.to_frame().astype(dict.fromkeys(settings, str))
    return pd.concat([pd.concat({"": labels}, axis=1), table], axis=1).reset_index(drop=True)


def _evaluate_plan(problem: Problem, plan: Plan) -> dict[str, Any]:
    road_count = len(plan.assignment) - np.count_nonzero(plan.assignment)
    return {
        "prd": plan.prd,
        "share": 100 * road_count / max(len(plan.assignment), 1),
        "lower_bound": problem.lower_bound,
        "is_optimal": plan.optimal,
    }


def _compute_gap_to_best(runs: pd.DataFrame, name: str) -> pd.Series:
    """Return a solver's gap to the optimum or, if that is unproven, to the best plan found."""
    if f"{name}_prd" not in runs:  # as in notebook 08
        return runs[f"{name}_gap"].rename(None)
    best_prd = runs["optimal_prd"].fillna(runs.filter(regex="_prd$").min(axis=1))
    gaps = 100 * ((100 + runs[f"{name}_prd"]) / (100 + best_prd) - 1)
    if f"{name}_gap" in runs:  # present where the lower bound is not positive
        gaps = runs[f"{name}_gap"].fillna(gaps).rename(None)
    return gaps.mask(gaps.abs() < GAP_TOLERANCE, 0)
