"""Synthetic instance families beyond the paper's, and the experiments of notebook 08 on them."""

from collections.abc import Iterable, Sequence
from functools import partial
from itertools import accumulate
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from intermodal.experiments.execution import DEFAULT_MAX_WORKERS
from intermodal.experiments.runner import Solver, compute_gap, measure_solvers
from intermodal.generator import compute_wagon_count, create_random_state, generate
from intermodal.greedy_rules import greedy, next_best_greedy
from intermodal.plan import Plan
from intermodal.problem import ROAD, Problem
from intermodal.solvers import solve, tabu_search
from intermodal.study.cycle_cancelling import cancel_cycles
from intermodal.study.experiments import Case, InstanceGenerator, create_cases, generate_instance
from intermodal.study.lifelike import lifelike
from intermodal.study.plugins import get_function_name, own_solvers, resolve_function

EXTRA_ITERATIONS_PER_TASK = 2  # one to assign the task to a train, and one to improve on that
CYCLE_LENGTHS = (2, 3, 4, 5, 6, 8, 12, np.inf)
RESTART_TENURES = (150, 10, 100, 30, 125, 5, 80, 45, 15, 60)  # chosen without tuning

Instances = list[tuple[Case, Problem]]


def generate_unrelated(n: int, t: int, wagons: str | int = "few", seed: int = 0) -> Problem:
    """Generate independent uniform costs: 1 to 1000 by rail, and 500 to 1500 by road."""
    random = create_random_state(seed, n, t)
    cost = np.c_[random.randint(500, 1501, n), random.randint(1, 1001, (n, t))]
    return Problem(cost, np.full(t, compute_wagon_count(n, t, wagons)))


def generate_square(n: int, t: int, seed: int = 0) -> Problem:
    """Generate rail costs of 1 to 100 and ceil(n / t) wagons: an assignment problem if n = t.

    Road costs more than any train, so that every heuristic finds a feasible plan.
    """
    rail = create_random_state(seed, n, t).randint(1, 101, (n, t))
    return Problem(np.c_[np.full(n, 101), rail], np.full(t, -(-n // t)))


FAMILIES: dict[str, InstanceGenerator] = {
    "paper": generate,
    "lifelike": lifelike,
    "unrelated": generate_unrelated,
    "square": generate_square,
}


def generate_families(specs: Iterable[Sequence[Any]], replicates: int, seed: int) -> Instances:
    """Generate each distinct [family, n, t] of `specs`. A family may be ``module:function``."""
    instances = []
    for family, n, t in dict.fromkeys(map(tuple, specs)):
        name, generator = get_function_name(family), resolve_function(FAMILIES.get(family, family))
        if family not in FAMILIES and name in FAMILIES:
            name = f"own {name}"
        for case in create_cases(replicates, seed, n=n, t=t):
            instances.append(({"family": name} | case, generate_instance(generator, case)))
    return instances


def measure_gaps(
    instances: Instances, iterations: int, tenure: int, solvers: Any = None
) -> pd.DataFrame:
    """Return each solver's optimality gap ``<name>_gap``, with a row for each instance.

    `tabu` is the paper's search. `long`, `long_u` and `long_no_memory` have two more iterations per
    task, and use V, U, and V with tenure 0. The `compute_normalized_gaps` of `long` follow, then
    those of each of the user's `solvers`. A gap is NaN if the optimum is not proven.
    """
    long_search = partial(run_long_search, iterations=iterations, tenure=tenure)
    builtin_solvers: dict[str, Solver] = {
        "greedy": greedy,
        "next_best": next_best_greedy,
        "tabu": partial(tabu_search, iterations=iterations, tenure=tenure),
        "long": long_search,
        "long_u": partial(long_search, neighborhood="U"),
        "long_no_memory": partial(long_search, tenure=0),
    }
    user_solvers, optima = own_solvers(solvers), [solve(problem) for _, problem in instances]
    costs = measure_solvers(instances, builtin_solvers | user_solvers, warm_up=False)["cost"]
    optimal_costs = pd.Series([optimum.cost if optimum.optimal else np.nan for optimum in optima])
    gaps = costs.apply(compute_gap, reference_cost=optimal_costs)
    table = pd.DataFrame(case for case, _ in instances)
    table["by_rail"] = [np.count_nonzero(optimum.assignment != ROAD) for optimum in optima]
    table["pairing"] = [compute_interaction(optimum) for optimum in optima]
    table = table.join(gaps[list(builtin_solvers)].add_suffix("_gap"))
    for name in "long", *user_solvers:
        table[f"{name}_gap"] = gaps[name]
        normalized = pd.DataFrame(map(compute_normalized_gaps, optima, gaps[name], strict=True))
        table = table.join(normalized if name == "long" else normalized.add_prefix(f"{name}_"))
    return table


def measure_cycle_gaps(instances: Instances, iterations: int, tenure: int) -> pd.DataFrame:
    """Return the rows of `compare_cycles` for each instance that has no limits on loads."""
    compare = delayed(partial(compare_cycles, iterations=iterations, tenure=tenure))
    jobs = (compare(case, problem) for case, problem in instances if not problem.limits)
    return pd.concat(Parallel(DEFAULT_MAX_WORKERS, prefer="threads")(jobs), ignore_index=True)


def compare_cycles(case: Case, problem: Problem, iterations: int, tenure: int) -> pd.DataFrame:
    """Return the `gap` after cancelling cycles in the long search's plan, for each cycle length.

    `longest_chain` is the maximum length, and 1 stands for the search's own plan. `left` is the
    percentage of its gap that remains. Two controls use ten times the iterations instead: one run
    (`left_by_searching`), and TS(U) from the best plan with each of RESTART_TENURES.
    """
    optimum, search = solve(problem), partial(run_long_search, problem, iterations)
    restarted = first = search(tenure=tenure)
    for restart_tenure in RESTART_TENURES:
        restarted = search(neighborhood="U", tenure=restart_tenure, start=restarted)
    plans = accumulate(CYCLE_LENGTHS, cancel_cycles, initial=first)
    controls = search(multiple=10, tenure=tenure), restarted
    costs = pd.Series([plan.cost for plan in (*plans, *controls)])
    # Rounded, since two sums of the same costs may differ in their last digits.
    gaps = (100 * (costs - optimum.cost) / abs(optimum.cost)).round(9) + 0
    *left, searching, restarts = 100 * gaps / gaps[0]
    table = pd.DataFrame(case | {"longest_chain": [1, *CYCLE_LENGTHS], "gap": gaps[:-2]})
    return table.assign(left=left, left_by_searching=searching, left_by_restarts=restarts)


def run_long_search(problem: Problem, iterations: int, multiple: int = 1, **options: Any) -> Plan:
    """Run tabu search for ``multiple * (iterations + EXTRA_ITERATIONS_PER_TASK * n)`` iterations.

    n is the number of tasks. The extra iterations suffice to fill the trains.
    """
    iterations += EXTRA_ITERATIONS_PER_TASK * len(problem.cost)
    return tabu_search(problem, iterations=multiple * iterations, **options)


def compute_normalized_gaps(optimum: Plan, gap: float) -> dict[str, float]:
    """Express the excess cost of a `gap` in % of two cost differences; NaN if one is 0 or inf.

    `saving_lost` divides by the optimum's saving over all by road, and `of_scarcity` by the
    optimum's distance from the lower bound. Neither changes if a constant is added to all costs.

    >>> compute_normalized_gaps(solve(Problem([[100, 50], [50, 25]], [1])), 25)
    {'saving_lost': 50.0, 'of_scarcity': 100.0}
    """
    differences = {
        "saving_lost": float(optimum.problem.cost[:, ROAD].sum()) - optimum.cost,
        "of_scarcity": optimum.cost - optimum.problem.lower_bound,
    }
    return {
        name: gap * abs(optimum.cost) / difference if 0 < difference < np.inf else np.nan
        for name, difference in differences.items()
    }


def compute_interaction(optimum: Plan) -> float:
    """Return the task-train interaction in the rail costs, in % of a task's mean optimal cost.

    It is the standard deviation after removing row and column means, with costs capped at road's.

    >>> compute_interaction(solve(Problem([[9, 1, 2], [9, 3, 4]], [1, 1])))
    0.0
    """
    rail = np.minimum(optimum.problem.cost[:, 1:], optimum.problem.cost[:, :1])
    residuals = rail - rail.mean(axis=0) - rail.mean(axis=1, keepdims=True)
    return float(100 * residuals.std() * len(rail) / optimum.cost)
