"""Independent answers, and the seeded random problems on which they are compared."""

import itertools

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

import intermodal as im

LINPROG_INFEASIBLE = 2  # the status with which SciPy reports it


def generate_random_problem(seed, max_tasks=6, max_trains=3):
    """Mixes ties, fractions, negative costs, closed options, empty trains and infeasibility."""
    rng = np.random.RandomState(seed)
    n, t = rng.randint(1, max_tasks + 1), rng.randint(1, max_trains + 1)
    shape = (n, t + 1)
    kinds_of_cost = [
        rng.randint(0, 4, shape),  # many ties
        rng.randint(-50, 50, shape),  # negative costs
        rng.randint(1, 9, shape) / 10,  # ties that rounding may hide
        rng.rand(*shape) * 1000,  # no structure
        rng.rand(n, 1) * rng.rand(t + 1) * 100,  # all tasks rank the options alike
        rng.randint(0, 30, (4, t + 1))[rng.randint(0, 4, n)],  # repeated rows
    ]
    cost = kinds_of_cost[seed % len(kinds_of_cost)].astype(float)
    # An expensive road makes the tasks compete for trains.
    cost[:, 0] += rng.choice([0, cost.std()])
    closed_trains = rng.rand(n, t) < rng.choice([0, 0.2, 0.7])
    closed_roads = rng.rand(n) < rng.choice([0, 0, 0.2, 1])
    cost[:, 1:][closed_trains] = np.inf
    cost[closed_roads, 0] = np.inf
    wagons = rng.randint(0, rng.choice([1, 2, 4]) * n // t + 2, t)
    return im.Problem(cost, wagons)


def generate_feasible_problems(seeds, *size):
    """The seed, the problem and the tabu search's start, for each random problem that has a plan.

    A problem is left out only if HiGHS finds no plan either, and most of them must remain.
    """
    problems = []
    for seed in seeds:
        problem = generate_random_problem(seed, *size)
        try:
            start = im.tabu_search(problem, iterations=0).assignment
        except im.InfeasibleError:
            assert solve_with_highs([problem.cost], problem.wagons) is None, (
                f"seed {seed} has a plan"
            )
        else:
            problems.append((seed, problem, start))
    assert len(problems) > len(seeds) / 2, (
        f"only {len(problems)} of {len(seeds)} problems have a plan"
    )
    return problems


def solve_by_enumeration(cost, wagons):
    """The least cost of all (t+1)^n assignments; inf if none is feasible."""
    n, options = cost.shape
    plans = np.array(list(itertools.product(range(options), repeat=n)))
    wagons_used = (plans[:, :, None] == np.arange(1, options)).sum(axis=1)
    feasible = plans[(wagons_used <= wagons).all(axis=1)]
    return cost[np.arange(n), feasible].sum(axis=1).min(initial=np.inf)


def solve_with_highs(objectives, wagons, counts=None):
    """The lexicographic optimum, by linear programming; None if there is no plan.

    Each objective is a matrix of tasks by options. It is minimised among the optima of those
    before it. `counts` gives each task's containers, and is 1 for all by default.
    """
    n, options = objectives[0].shape
    task, option = np.nonzero(np.isfinite(objectives).all(axis=0))  # one variable for each pair
    if not len(task):
        return None
    ones, variables = np.ones(len(task)), np.arange(len(task))
    task_rows = sparse.csr_array((ones, (task, variables)), (n, len(task)))
    supply = np.ones(n) if counts is None else counts
    limit_rows = sparse.csr_array((ones, (option, variables)), (options, len(task)))[1:]
    limits = list(wagons)
    optima = []
    for objective in objectives:
        coefficients = objective[task, option]
        # Presolve can mistake the thin slab left by an earlier objective for an empty one.
        settings = {"presolve": not optima}
        result = linprog(coefficients, limit_rows, limits, task_rows, supply, options=settings)
        if result.status == LINPROG_INFEASIBLE and not optima:
            return None
        optima.append(result.fun)
        limit_rows = sparse.vstack([limit_rows, coefficients[None]])
        limits.append(result.fun + 1e-9)
    return optima


def compute_dual_bound(problem, prices):
    """No plan costs less than this, whatever the wagon prices are, if none is negative."""
    return (problem.cost + np.r_[0, prices]).min(axis=1).sum() - problem.wagons @ prices


def run_reference_tabu_search(problem, start, neighborhood, iterations, tenure):
    """Section 3 of the paper in plain Python, on whole-number costs, each recomputed in full.

    A plan lists each task's option, and a move maps one or two tasks to their new options.
    Returns the plans visited and the number of moves evaluated.
    """
    cost = problem.cost.tolist()
    n, options = problem.cost.shape

    def compute_total(plan):
        return sum(cost[task][option] for task, option in enumerate(plan))

    def is_feasible(plan):
        fits = all(plan.count(train) <= free for train, free in enumerate(problem.wagons, 1))
        return fits and compute_total(plan) < np.inf

    def list_moves(plan):
        """The paper's U: inserts, and then exchanges. V keeps those that make a task cheaper."""
        moves = [{a: option} for a in range(n) for option in range(options) if option != plan[a]]
        for a, b in itertools.combinations(range(n), 2):
            if plan[a] != plan[b]:
                moves.append({a: plan[b], b: plan[a]})
        if neighborhood == "U":
            return moves
        return [
            move for move in moves if any(compute_change(plan, *half) < 0 for half in move.items())
        ]

    def compute_change(plan, task, option):
        return cost[task][option] - cost[task][plan[task]]

    def get_tie_break_key(plan, move):
        """The engines break ties by the two options, and then by the task that enters each."""
        low, high = sorted({*move.values(), *(plan[task] for task in move)})
        entering = {
            option: (compute_change(plan, task, option), task) for task, option in move.items()
        }
        no_task = (0, -1)
        return low, high, entering.get(high, no_task), entering.get(low, no_task)

    visited = [list(start)]
    left_at = {}  # the last iteration at which each task left each option
    evaluated = 0
    for now in range(iterations):
        plan = visited[-1]
        best_cost = min(map(compute_total, visited))
        evaluated_before = evaluated
        candidates = []
        for move in list_moves(plan):
            neighbour = [move.get(task, plan[task]) for task in range(n)]
            if not is_feasible(neighbour):
                continue
            evaluated += 1
            is_tabu = any(now - left_at.get(half, -np.inf) <= tenure for half in move.items())
            if not is_tabu or compute_total(neighbour) < best_cost:
                candidates.append(
                    (compute_total(neighbour), get_tie_break_key(plan, move), neighbour)
                )
        if evaluated == evaluated_before:
            break
        chosen = min(candidates)[-1] if candidates else plan
        left_at |= {(task, plan[task]): now for task in range(n) if plan[task] != chosen[task]}
        visited.append(chosen)
    return visited, evaluated
