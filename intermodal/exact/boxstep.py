"""The boxstep method: guess prices, solve with each held in a box around its guess, and repeat.

Invariant: between rounds, each task is on an option with its least ``cost + price``. A task may
have several containers here, and be split. The constants affect the time, never the optimum.
docs/exact-solver.md has the proof of optimality.
"""

from math import inf
from typing import NamedTuple

import numpy as np

from intermodal._utils.errors import InfeasibleError, format_count, format_list
from intermodal._utils.jit import WORK_PER_CALL, kernel
from intermodal.exact import estimates, shortlist
from intermodal.exact.auction import run_auction
from intermodal.exact.min_cost_flow import find_reachable, minimize_prices, rebalance_loads
from intermodal.exact.rows import (
    MAX_SHORT_ROW_LENGTH,
    SPARSE_BELOW_SHARE,
    CostRows,
    pad_prices,
    prune_rows,
    select_tasks,
    wrap_dense_matrix,
)
from intermodal.problem import Bools, Floats, Ints, Problem, Records

# A cell is *useful* if it is road, or a train that is cheaper than road. Up to so many useful
# cells, in all and for each task, solving from prices of 0 is fastest.
SMALL_PROBLEM_CELLS, SMALL_PROBLEM_CELLS_PER_TASK = 2000, 8
# With fewer tasks for each option, a sample has too few to say what a train's price is.
SAMPLE_ABOVE_TASKS_PER_OPTION = 24
# If this share of the cells is useful, tasks are too similar to gain from stratification.
SIMILAR_TASKS_SHARE = 0.75
# The first shortlist has this many times sqrt(tasks * options) alternatives, because a sample's
# error in the loads grows like that root.
SHORTLIST_FACTOR = 28
ALTERNATIVES_PER_TASK = 3  # enough after a guess that is known to be good
# A quick guess is dropped for an auction once the search has done the work of so many passes over
# the costs, plus a fixed allowance that lets small problems finish.
WORK_LIMIT_PASSES, WORK_ALLOWANCE = 4, 1e5
# An auction is faster than correcting a guess that overloads the trains by this share of all
# containers: with long rows, and with short rows in a problem of more than so many cells.
MAX_OVERLOAD_LONG_ROWS, MAX_OVERLOAD_SHORT_ROWS, MIN_AUCTION_CELLS = 0.25, 0.8, 3000
# A round has stalled unless it divides the least imbalance so far by more than this.
PROGRESS_FACTOR = 4
# Prices that have fallen by this factor, as after a cost of 1e30, have lost ten bits of precision.
MAX_PRICE_RATIO = 1024
# The shortlist's size is only estimated, and too short an array costs another pass over the costs.
# So the buffer starts large, and grows by a large factor.
ENTRIES_PER_TASK, ENTRIES_PER_ALTERNATIVE = 4, 2
BUFFER_GROWTH = 4
MAX_NAMES_IN_ERROR = 20  # enough to see the pattern, and still readable


class Guess(NamedTuple):
    """The initial prices of the boxstep method, and the size of its first box."""

    prices: Floats
    shortlist_size: int  # the alternatives to the tasks' best options in the first shortlist
    is_final: bool = False  # otherwise it is discarded if correcting it takes too long
    radius: float = 0.0  # of the first box; if 0, it follows from the shortlist's size


class Solution(NamedTuple):
    """Optimal flows with their prices, or a certificate of infeasibility."""

    choice: Ints  # each task's option; for a split task, one of them
    entries: Records  # the last shortlist, which holds the flows of the split tasks
    prices: Floats  # of the trains
    violated_set: Bools | None  # if infeasible: options with too few wagons for their tasks

    def get_flows(self, counts: Ints) -> tuple[Ints, Ints, Ints]:
        """Return the task, option and amount of all flows, unordered. Some amounts are 0."""
        entries = self.entries[shortlist.ARTIFICIALS_PER_TRAIN * len(self.prices) :]
        not_shortlisted = counts.copy()
        not_shortlisted[entries["task"]] = 0
        task = np.concatenate([np.arange(len(counts)), entries["task"]])
        option = np.concatenate([self.choice, entries["option"]])
        return task, option, np.concatenate([not_shortlisted, entries["flow"]])


def solve_transportation(
    cost: Floats | CostRows,
    counts: Ints,
    wagons: Ints,
    floors: Floats | None = None,
    guess: Floats | None = None,
) -> Solution:
    """Solve the transportation problem: return optimal flows and the least optimal prices.

    `counts` is each task's number of containers. `floors` is each train's lowest price: 0, or -inf
    for a train that must leave full. A `guess` at the prices only saves time.
    """
    wagons = np.minimum(wagons, counts.sum() + 1)  # so that their sum cannot overflow
    if floors is None:
        floors = np.zeros(len(wagons))
    rows, useful_cells = _select_storage(cost, floors)
    start = _compute_quick_guess(rows, counts, wagons, useful_cells, guess)
    while True:
        if start is None:
            prices, error = run_auction(rows, counts, wagons)
            start = Guess(prices, ALTERNATIVES_PER_TASK * rows.tasks, is_final=True, radius=error)
        solution = _run_boxstep(rows, counts, wagons, floors, start)
        if solution is None:
            start = None
        elif _compute_max_norm(start.prices) > MAX_PRICE_RATIO * _compute_max_norm(solution.prices):
            start = start._replace(prices=solution.prices, radius=0.0)
        else:
            return solution


def _select_storage(cost: Floats | CostRows, floors: Floats) -> tuple[CostRows, int]:
    """Return dense or sparse rows, whichever is faster, and the estimated useful cell count."""
    if isinstance(cost, CostRows):
        return cost, len(cost.cost)
    rows = wrap_dense_matrix(cost)
    useful_cells = int(estimates.estimate_useful_share(rows, floors) * cost.size)
    # An auction reads each row many times, so for it even short rows are worth pruning.
    needs_auction = useful_cells > SMALL_PROBLEM_CELLS and not _can_be_sampled(rows)
    is_sparse = useful_cells < SPARSE_BELOW_SHARE * cost.size
    if is_sparse and (rows.options > MAX_SHORT_ROW_LENGTH or needs_auction):
        rows = prune_rows(rows, pad_prices(floors))
    return rows, useful_cells


def _compute_quick_guess(
    rows: CostRows, counts: Ints, wagons: Ints, useful_cells: int, given: Floats | None
) -> Guess | None:
    """Return the `given` prices or a cheap estimate, or None if an auction is needed."""
    all_cells, size = rows.tasks * rows.options, _compute_shortlist_size(rows)
    if given is not None:
        return Guess(given, min(size, ALTERNATIVES_PER_TASK * rows.tasks))
    if useful_cells <= min(SMALL_PROBLEM_CELLS_PER_TASK * rows.tasks, SMALL_PROBLEM_CELLS):
        return Guess(np.zeros(len(wagons)), len(rows.cost))
    if _can_be_sampled(rows):
        similar_tasks = useful_cells >= SIMILAR_TASKS_SHARE * all_cells
        return Guess(_solve_sample(rows, counts, wagons, similar_tasks), size)
    if useful_cells >= SPARSE_BELOW_SHARE * all_cells and not len(rows.start):
        return Guess(estimates.compute_column_prices(rows, int(counts.sum()), wagons), size)
    return None


def _solve_sample(rows: CostRows, counts: Ints, wagons: Ints, similar_tasks: bool) -> Floats:
    """Estimate the wagon prices by solving a sample of the tasks with scaled wagon counts.

    For dense rows with `similar_tasks`, return `compute_column_prices` of the sample instead if the
    two estimates agree within the sampling noise.
    """
    if similar_tasks:
        tasks = estimates.draw_random_sample(rows.tasks, estimates.SAMPLE_STRIDE)
    else:
        scale = estimates.estimate_median_saving(rows, True)
        tasks = estimates.draw_stratified_sample(rows, pad_prices(np.zeros(len(wagons))), scale)
    containers = int(counts[tasks].sum())
    counts, wagons = counts[tasks], estimates.scale_wagons(wagons, int(counts.sum()), containers)
    if len(rows.start):
        return solve_transportation(select_tasks(rows, tasks)[0], counts, wagons).prices
    cost = rows.cost.reshape(-1, rows.options).take(tasks, 0)
    by_sample = solve_transportation(cost, counts, wagons).prices
    if not similar_tasks:
        return by_sample
    sample = wrap_dense_matrix(cost)
    by_column = estimates.compute_column_prices(sample, containers, wagons)
    size = _compute_shortlist_size(sample)
    noise = estimates.estimate_radius(sample, pad_prices(by_sample), size) / 2
    return by_column if _compute_max_norm(by_column - by_sample) <= noise < inf else by_sample


def _run_boxstep(
    rows: CostRows, counts: Ints, wagons: Ints, floors: Floats, guess: Guess
) -> Solution | None:
    """Solve in successive boxes. Return None if the `guess` exceeds its work or overload limit."""
    _, size, is_final, radius = guess
    remaining_work = inf if is_final else WORK_LIMIT_PASSES * len(rows.cost) + WORK_ALLOWANCE
    box = _create_box(rows, guess.prices, floors)
    capacity = ENTRIES_PER_TASK * rows.tasks + ENTRIES_PER_ALTERNATIVE * size
    reserve = (shortlist.ARTIFICIALS_PER_TRAIN + 1) * rows.options  # and one further row
    min_imbalance = containers = int(counts.sum())
    while True:
        if not radius:
            has_box = size < len(rows.cost)
            radius = estimates.estimate_radius(rows, box.prices, size) if has_box else inf
        entries = np.empty(min(capacity, len(rows.cost)) + reserve, shortlist.ENTRY)
        used, overload = shortlist.build_shortlist(rows, counts, wagons, box, radius, entries)
        if used == shortlist.BUFFER_FULL:
            capacity *= BUFFER_GROWTH
            continue
        if used == shortlist.NO_OPEN_OPTION:
            return Solution(box.choice, entries[:0], guess.prices, np.zeros(rows.options, bool))
        if not is_final and _is_auction_faster(rows, overload, containers):
            return None

        entries = entries[:used]
        while work := rebalance_loads(entries, box, min(float(WORK_PER_CALL), remaining_work)):
            remaining_work -= work
            if remaining_work <= 0:
                return None

        imbalance = shortlist.compute_imbalance(entries, box)
        solution = Solution(box.choice, entries, box.prices[1 : rows.options], None)
        if imbalance == 0:
            if np.count_nonzero(box.is_suspect):
                minimize_prices(rows, box, *solution.get_flows(counts))
            return solution._replace(prices=np.maximum(solution.prices, floors))
        has_stalled = PROGRESS_FACTOR * imbalance >= min_imbalance or radius == inf
        if has_stalled and len(overfull := np.flatnonzero(box.excess[1:] > 0)):
            task, option, amount = solution.get_flows(counts)
            spare_wagons = np.r_[inf, wagons] - np.bincount(option, amount, rows.options)
            is_reached = find_reachable(rows, overfull[0] + 1, task, option, amount)
            if spare_wagons[is_reached].sum() < 0:
                return Solution(box.choice, entries, guess.prices, is_reached)
        # After good progress, the few prices that are still wrong need only their own margins.
        # Otherwise the shortlist grows, until at last it holds every cell and there is no box.
        size = 2 * size + 1 if has_stalled else size // 2
        min_imbalance, radius = min(min_imbalance, imbalance), 0.0


def _create_box(rows: CostRows, guess: Floats, floors: Floats) -> shortlist.Box:
    """Return a box of zero width at the prices `guess`, with no task assigned."""
    prices, options = pad_prices(guess), rows.options
    return shortlist.Box(
        prices,
        center=prices.copy(),
        low=prices.copy(),
        high=prices.copy(),
        floors=pad_prices(floors),
        margin=np.zeros(options),
        choice=np.full(rows.tasks, -1),
        excess=np.zeros(options, np.int64),
        is_suspect=np.zeros(options, bool),
    )


def _is_auction_faster(rows: CostRows, overload: int, containers: int) -> bool:
    """Return whether the auction algorithm should replace the estimated wagon prices.

    At those prices, `overload` of the `containers` exceed the trains' capacities.
    """
    if rows.options > MAX_SHORT_ROW_LENGTH:
        return overload > MAX_OVERLOAD_LONG_ROWS * containers
    return len(rows.cost) > MIN_AUCTION_CELLS and overload > MAX_OVERLOAD_SHORT_ROWS * containers


def _can_be_sampled(rows: CostRows) -> bool:
    return rows.tasks > SAMPLE_ABOVE_TASKS_PER_OPTION * rows.options


def _compute_shortlist_size(rows: CostRows) -> int:
    """Return the total number of alternatives on the first shortlist."""
    return int(SHORTLIST_FACTOR * (rows.tasks * rows.options) ** 0.5)


@kernel
def _compute_max_norm(prices: Floats) -> float:
    norm = 0.0
    for price in prices:
        norm = max(norm, abs(price))
    return norm


def build_infeasibility_error(
    problem: Problem, counts: Ints, violated_set: Bools
) -> InfeasibleError:
    """Build the error that names the tasks confined to `violated_set`, and its trains."""
    tasks = np.flatnonzero((problem.cost[:, ~violated_set] == np.inf).all(axis=1) & (counts > 0))
    task_names = format_list((problem.tasks[task] for task in tasks), MAX_NAMES_IN_ERROR)
    trains = np.flatnonzero(violated_set[1:])
    if not len(trains):
        return InfeasibleError(f"no plan exists: no option is open to task {task_names}")
    train_names = format_list((problem.trains[train] for train in trains), MAX_NAMES_IN_ERROR)
    containers = format_count(counts[tasks].sum(), "container")
    wagons = format_count(problem.wagons[trains].sum(), "wagon")
    return InfeasibleError(
        f"no plan exists: {containers} ({task_names}) can only go on {train_names}, "
        f"with {wagons} in all"
    )
