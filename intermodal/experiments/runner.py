"""Every solver on every instance: `run_experiment` for users, `measure_solvers` for the study."""

from collections.abc import Hashable, Iterable, Iterator, Mapping
from concurrent.futures import Executor
from functools import lru_cache, partial
from itertools import product
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from intermodal._utils.errors import (
    InputError,
    check_integer,
    check_nonnegative,
    format_count,
    format_list,
)
from intermodal.experiments.cache import compute_hash, compute_solver_hash
from intermodal.experiments.execution import Run, execute_runs
from intermodal.experiments.measurement import Evaluator, Solver, prepare_solver
from intermodal.plan import Plan
from intermodal.problem import Problem
from intermodal.solvers import solve

Case = dict[str, Any]  # the settings of an instance: n, t, a seed, and any others of its generator
Instances = Mapping[Any, Problem] | Iterable[tuple[Any, Problem]]

GAP_TOLERANCE = 1e-9  # percent: a smaller gap is the rounding error of two equal sums
OVERRUN_FACTOR = 1.2  # a run is reported if it takes this multiple of `time_limit`
BEST_FOUND = "best found", np.nan  # the reference of an instance that has no other


def run_experiment(
    instances: Instances,
    solvers: Mapping[str, Solver],
    *,
    seeds: Iterable[int] = (0,),
    time_limit: float | None = None,
    timeout: float | None = None,
    reference_costs: Mapping[Any, float] | None = None,
    cache_directory: str | Path | None = None,
    executor: Executor | str | None = None,
    max_workers: int | None = None,
) -> pd.DataFrame:
    """Run each solver on each instance with each seed, and verify every plan.

    A solver runs in a worker process, on its own copy of the instance, with the global generators
    of `random` and NumPy seeded. Start-up and compilation are not timed.

    Parameters
    ----------
    instances
        ``{name: Problem}``, or the result of `lab.instances`, whose settings become columns.
    solvers
        ``{name: function}``. A function takes a `Problem` and returns a `Plan`. It is also passed
        those of `seed`, `time_limit` and `callback` that its signature names and no `partial` has
        bound. ``callback(cost)`` appends the elapsed seconds and `cost` to the run's trace.
    seeds
        One run is made with each.
    time_limit
        The seconds after which a solver should return its best plan.
    timeout
        The seconds after which a solver is killed.
    reference_costs
        ``{instance name: cost}``, such as the best known costs. Other instances are passed to
        `solve`. If that proves no optimum, the reference is the lowest cost of any run.
    cache_directory
        Where runs are stored. A run is reused if its instance, its arguments and its solver's code,
        including imported files, are unchanged. Runs with the status ``error`` are repeated.
    executor
        A `concurrent.futures.Executor`, or the address of a Dask scheduler.
    max_workers
        The number of simultaneous runs on this machine: by default one for each core, up to 8.

    Returns
    -------
    pandas.DataFrame
        One row for each run. `status` is ``ok``, ``infeasible`` (the solver raised
        `InfeasibleError`), ``error`` or ``timeout``, and `message` explains a failure. `gap` is the
        percentage by which `cost` exceeds `reference_cost`, whose source `reference` is ``given``,
        ``optimum`` or ``best found``. `seconds` is wall time, and `cpu_seconds` is processor time.

    Examples
    --------
    >>> import intermodal as im
    >>> problem = im.Problem([[8, 1, 4], [8, 2, 9], [8, 6, 3]], wagons=[1, 1])
    >>> runs = run_experiment({"tiny": problem}, {"road": im.road_only})
    >>> runs[["instance", "solver", "status", "cost", "gap", "reference"]]
      instance solver status  cost    gap reference
    0     tiny   road     ok  24.0  100.0   optimum
    """
    seeds = [check_integer("each seed", seed) for seed in seeds] if np.iterable(seeds) else []
    if not seeds or len(set(seeds)) < len(seeds) or max(seeds) >= 2**32:
        raise InputError("seeds must list distinct integers below 2**32, such as range(10)")
    if not isinstance(solvers, Mapping) or not solvers:
        raise InputError("solvers must be a non-empty dict, such as {'tabu': im.tabu_search}")
    if time_limit is not None:
        check_nonnegative("time_limit", time_limit)
    if timeout is not None and check_nonnegative("timeout", timeout) <= (time_limit or 0):
        raise InputError(f"timeout={timeout} must be greater than time_limit={time_limit or 0}")
    references = {} if reference_costs is None else dict(reference_costs)
    for name, cost in references.items():
        if not isinstance(cost, Real) or not np.isfinite(float(cost)):
            raise InputError(f"reference_costs[{name!r}] must be a finite number, not {cost!r}")

    prepare = partial(prepare_solver, in_process=False, time_limit=time_limit, timeout=timeout)
    prepared = {name: prepare(name, solver) for name, solver in solvers.items()}
    exact_solver = prepare_solver("solve", solve, False, evaluate=_get_optimality, warm_up=False)
    cases: dict[Hashable, Case] = {}

    def create_runs() -> Iterator[Run]:
        for name, problem in _name_instances(instances, references, cases):
            if name not in references:
                yield Run({"instance": name, "solver": None, "seed": 0}, problem, exact_solver)
            for seed, solver in product(seeds, solvers):
                row = {"instance": name, "solver": solver, "seed": seed}
                yield Run(row, problem, prepared[solver])

    runs = create_runs()
    if cache_directory is not None:
        runs = _add_cache_paths(runs, Path(cache_directory), {None: solve, **solvers})
    rows = execute_runs(runs, executor, max_workers, strict=False)
    table = _create_table(rows, references, cases)
    _print_warnings(table, time_limit or np.inf)
    return table


def measure_solvers(
    instances: Iterable[tuple[Case, Any]],
    solvers: Mapping[str, Solver],
    evaluate: Evaluator | None = None,
    executor: Executor | str | None = None,
    max_workers: int | None = None,
    in_process: bool = True,
    **options: Any,
) -> pd.DataFrame:
    """Run each solver on each instance with the seed 0, and raise InputError on the first error.

    If `in_process`, this package's solvers need no worker process, and their times are valid only
    with ``max_workers=1``. The `options` are fields of `PreparedSolver`. The result has a row for
    each instance, and a column for each pair of a measure, such as ``cost``, and a solver.
    """
    options |= {"in_process": in_process, "evaluate": evaluate}
    prepared = {name: prepare_solver(name, solver, **options) for name, solver in solvers.items()}
    runs = (
        Run({"instance": format_case(case), "solver": name, "seed": 0}, instance, solver)
        for case, instance in instances
        for name, solver in prepared.items()
    )
    table = pd.DataFrame(execute_runs(runs, executor, max_workers, strict=True))
    table["seconds"] = table["seconds"].where(table["status"] == "ok")
    return table.set_index([table.index // len(solvers), "solver"]).unstack(sort=False)


def compute_gap(cost: pd.Series, reference_cost: pd.Series | float) -> pd.Series:
    """Return the percentage of the reference's magnitude by which each cost exceeds it.

    >>> compute_gap(pd.Series([-99.0, 0.0, 1.0]), pd.Series([-100.0, 0.0, 0.0])).tolist()
    [1.0, 0.0, inf]
    """
    gap = 100 * (cost - reference_cost) / abs(reference_cost)
    return gap.mask((cost == reference_cost) | (gap.abs() < GAP_TOLERANCE), 0.0)


def format_case(case: Mapping[str, Any]) -> str:
    """Return the name of the instance that has these settings, such as ``n=50, t=10, seed=0``."""
    return ", ".join(f"{name}={value}" for name, value in case.items())


def _name_instances(
    instances: Instances, references: Mapping[Any, float], cases: dict[Hashable, Case]
) -> Iterator[tuple[Hashable, Problem]]:
    """Validate each instance, yield it with its name, and add its settings to `cases`."""
    pairs = instances.items() if isinstance(instances, Mapping) else instances
    for pair in pairs if isinstance(pairs, Iterable) else [pairs]:
        if not isinstance(pair, tuple) or len(pair) != 2:
            raise InputError("instances must be a dict, such as {'small': problem}")
        key, problem = pair
        name, case = (format_case(key), key) if isinstance(key, dict) else (key, {})
        if name in cases:
            raise InputError(f"two instances are named {name!r}")
        if not isinstance(problem, Problem):
            raise InputError(f"instance {name!r} is a {type(problem).__name__}, not a Problem")
        cases[name] = case
        yield name, problem
    if not cases:
        raise InputError("instances is empty; an iterator can be used only once")
    unused_keys = [repr(key) for key in references if key not in cases]
    unmatched_names = [repr(name) for name in cases if name not in references]
    if unused_keys and unmatched_names:  # probably a mistyped key
        raise InputError(
            f"reference_costs has no key {format_list(unmatched_names)}, but has keys that "
            f"name no instance: correct or remove {format_list(unused_keys)}"
        )


def _add_cache_paths(
    runs: Iterable[Run], directory: Path, solvers: Mapping[Any, Solver]
) -> Iterator[Run]:
    """Give each run a file in `directory` that is named by a hash of all its inputs."""
    directory.mkdir(parents=True, exist_ok=True)
    solver_hashes = {name: compute_solver_hash(solver) for name, solver in solvers.items()}
    hash_instance = lru_cache(maxsize=1)(compute_hash)
    for run in runs:
        hashes = hash_instance(run.instance), solver_hashes[run.row["solver"]]
        settings = run.solver.select_arguments(), run.solver.timeout, run.row["seed"]
        is_reference = run.row["solver"] is None  # it has other metrics than `solve` as a solver
        key = compute_hash([hashes, settings, is_reference])
        yield run._replace(cache_path=directory / f"{key}.pickle")


def _get_optimality(_: Problem, plan: Plan) -> dict[str, bool]:
    return {"is_optimal": plan.optimal}


def _create_table(
    rows: list[dict[str, Any]], references: Mapping[Any, float], cases: Mapping[Hashable, Case]
) -> pd.DataFrame:
    """Add the gaps and settings. An instance's exact solve precedes its runs, and is dropped."""
    sources = {name: ("given", cost) for name, cost in references.items()}
    for row in rows:
        if row.get("is_optimal"):
            sources[row["instance"]] = "optimum", row["cost"]
        row["reference"], row["reference_cost"] = sources.get(row["instance"], BEST_FOUND)
        for name, value in cases[row["instance"]].items():
            row[f"instance_{name}" if name in row else name] = value
    runs = pd.DataFrame([row for row in rows if row["solver"] is not None])
    best_costs = runs.groupby("instance", sort=False)["cost"].transform("min")
    runs["reference_cost"] = runs["reference_cost"].astype(float).fillna(best_costs)
    runs["gap"] = compute_gap(runs["cost"], runs["reference_cost"])
    return runs


def _print_warnings(runs: pd.DataFrame, time_limit: float) -> None:
    """Print each solver's failures, and its runs that ended well after `time_limit`."""
    for (solver, status), rows in runs.groupby(["solver", "status"], sort=False):
        first, run_count = rows.iloc[0], format_count((runs["solver"] == solver).sum(), "run")
        overruns = rows["seconds"][rows["seconds"] > OVERRUN_FACTOR * time_limit]
        if status != "ok":
            print(
                f"{solver}: {status} in {len(rows):,} of {run_count}, first on {first['instance']} "
                f"with seed {first['seed']}: {first['message']}"
            )
        elif len(overruns):
            print(
                f"{solver}: exceeded time_limit={time_limit:g} in {len(overruns)} of {run_count}, "
                f"taking up to {overruns.max():.3g} s; set timeout to make such runs fail"
            )
