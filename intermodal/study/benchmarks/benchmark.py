"""Time the exact solver against its peers (notebook 05), and verify each plan outside the timer."""

from collections.abc import Callable, Mapping
from functools import partial
from itertools import product
from math import inf

import numpy as np
import pandas as pd

from intermodal.experiments.runner import compute_gap, measure_solvers
from intermodal.generator import generate
from intermodal.plan import Plan
from intermodal.problem import Floats, Problem
from intermodal.solvers import solve
from intermodal.study.benchmarks import peers

Families = dict[str, Callable[..., Problem]]  # by name, a function from `seed` to an instance

OURS = "intermodal"
MIN_SECONDS = 0.05  # a faster solver is called repeatedly for this long, and gets its minimum time
# Beyond these sizes, a peer takes several times as long as the fastest one, and is not run.
MAX_TASKS = {"SciPy": 2000, "POT": 20_000, "LEMON": 20_000}
MAX_USEFUL_ARCS = {"HiGHS": 200_000, "OR-Tools": 10_000_000}


def solve_from_arrays(problem: Problem) -> Plan:
    """Rebuild `problem` and solve it, so that our validation and copy of the input are timed."""
    return solve(Problem(problem.cost.view(), problem.wagons))  # a view is always copied


def select_solvers(problem: Problem) -> dict[str, peers.Solver]:
    """Return our solver, and the installed peers that are competitive at the size of `problem`."""
    arc_count = len(peers.Arcs.select_useful(problem.cost).task)
    return {OURS: solve_from_arrays} | {
        name: solver
        for name, solver in peers.get_installed_solvers().items()
        if len(problem.cost) <= MAX_TASKS.get(name, inf)
        and arc_count <= MAX_USEFUL_ARCS.get(name, inf)
    }


def compute_dual_bound(problem: Problem) -> float:
    """Return the lower bound at our wagon prices. It is valid for any prices >= 0."""
    prices = solve(problem).wagon_prices
    assert prices is not None and (prices >= 0).all()
    return (problem.cost + np.r_[0, prices]).min(axis=1).sum() - problem.wagons @ prices


def time_solvers(
    families: Families,
    rounds: int,
    solvers: Mapping[str, peers.Solver] | None = None,
    exact: bool = True,
) -> pd.DataFrame:
    """Time `solvers`, by default `select_solvers`, on `rounds` instances of each family.

    Return one row for each run, with its processor `seconds`, its `gap` in percent of the dual
    bound, and the `moves` evaluated. If `exact`, a cost above the bound raises ArithmeticError.
    """
    time_serially = partial(measure_solvers, max_workers=1, min_seconds=MIN_SECONDS)
    tables = []
    for seed, name in product(range(rounds), families):
        problem = families[name](seed=seed)
        case = {"problem": name, "n": len(problem.cost), "round": seed}
        runs = time_serially([(case, problem)], solvers or select_solvers(problem), _verify_plan)
        runs = runs.stack().reset_index().assign(**case)
        runs["gap"] = compute_gap(runs["cost"], compute_dual_bound(problem))
        if exact and len(suboptimal := runs["solver"][runs["gap"] != 0]):
            raise ArithmeticError(f"{suboptimal.iloc[0]} missed the optimum of {name}")
        tables.append(runs.assign(seconds=runs["cpu_seconds"]))
    columns = ["problem", "n", "round", "solver", "seconds", "gap", "moves"]
    return pd.concat(tables, ignore_index=True)[columns]


def _verify_plan(problem: Problem, plan: Plan) -> dict[str, float]:
    """Recompute the cost, which also validates a peer's assignment, and add the moves evaluated."""
    return {"cost": Plan(problem, plan.assignment).cost, "moves": plan.moves_evaluated or np.nan}


def compute_speedups(runs: pd.DataFrame) -> pd.DataFrame:
    """Return median milliseconds, and the fastest peer's time over ours: its median and range."""
    ms = 1000 * runs.pivot_table("seconds", ["problem", "round"], "solver", sort=False)
    ratio = ms.drop(columns=OURS).min(axis=1) / ms[OURS]
    spread = ratio.groupby("problem", sort=False).agg(ratio="median", least="min", most="max")
    return ms.groupby("problem", sort=False).median().add_suffix(" ms").join(spread)


def create_families(
    sizes: list[tuple[int, int]], generator: Callable[..., Problem] = generate
) -> Families:
    """Return a family of `generator` for each size (tasks, trains)."""
    return {f"{n:,} × {t:,}": partial(generator, n, t) for n, t in sizes}


def create_assignment_families(n: int) -> Families:
    """Return two families of n tasks and n trains of one wagon: independent and rank-one costs."""

    def generate_instance(is_rank_one: bool, seed: int) -> Problem:
        rail = np.random.RandomState(seed).randint(1, 1000, (n, n))
        if is_rank_one:  # all tasks then compete for the same trains
            rail = np.outer(rail[0], rail[1])
        return Problem(np.c_[np.full(n, 2 * rail.max()), rail], np.ones(n))

    return {
        f"{n} × {n}, unrelated costs": partial(generate_instance, False),
        f"{n} × {n}, task's factor × train's": partial(generate_instance, True),
    }


def create_adversarial_families(n: int, t: int = 30) -> Families:
    """Return the paper's family, and variants that could bias a sample or tie many tasks."""

    def generate_variant(transform: Callable[[Floats], Floats], seed: int) -> Problem:
        problem = generate(n, t, seed=seed)
        return Problem(transform(problem.cost), problem.wagons)

    is_closed = np.random.RandomState(0).rand(n, t + 1) < np.r_[0, np.full(t, 0.9)]
    is_discounted = np.arange(n)[:, None] % 8 == np.arange(t + 1) % 8
    transforms: dict[str, Callable[[Floats], Floats]] = {
        "ordinary": lambda cost: cost,
        "500 distinct rows": lambda cost: cost[np.arange(n) * 500 // n],
        "sorted rows": lambda cost: cost[np.argsort(cost[:, 0] - cost[:, 1:].min(axis=1))],
        "rows in a period of 8": lambda cost: cost - 100 * is_discounted,
        "90 % of options closed": lambda cost: np.where(is_closed, inf, cost),
    }
    return {name: partial(generate_variant, change) for name, change in transforms.items()} | {
        "a tenth of the wagons": partial(generate, n, t, wagons=n // t // 10),
        "wagons just short": partial(generate, n, t, wagons=n // t - 1),
        "far too many wagons": partial(generate, n, t, wagons=n),
    }
