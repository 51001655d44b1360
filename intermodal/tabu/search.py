"""The tabu search's driver: validate the parameters, find an initial plan, and run an engine."""

from collections.abc import Callable, Iterator
from functools import partial
from math import inf
from time import perf_counter

import numpy as np
from numpy.typing import ArrayLike

from intermodal._utils.errors import InputError, check_choice, check_integer, check_nonnegative
from intermodal._utils.jit import WORK_PER_CALL, get_compile_seconds
from intermodal.exact.boxstep import build_infeasibility_error, solve_transportation
from intermodal.plan import Plan
from intermodal.problem import ROAD, Ints, Problem, make_read_only
from intermodal.tabu import plain
from intermodal.tabu.indexed import build_move_table, run_indexed
from intermodal.tabu.scan import create_stale_bounds, run_cached_scan, run_scan
from intermodal.tabu.state import (
    BEST,
    BEST_ITERATION,
    EVALUATED,
    ITERATIONS,
    Log,
    Move,
    State,
    apply_move,
    check_move,
    create_log,
    create_state,
    grow_log,
    replay_moves,
)

TENURE = 20  # from the sweep in notebook 04
# The default length of a search. From an all-road start, filling the trains takes up to n moves.
MIN_ITERATIONS = 1000
ITERATIONS_PER_TASK = 2
MAX_ITERATIONS = 2**60  # with the tenure added, they must fit an int64
MAX_LOG_LENGTH = 2**21  # iterations (84 MB), in a search that only its time limit bounds
ITERATION_OVERHEAD = 1000  # roughly the operations that an iteration takes, however small it is
# With a time limit or a callback, a batch of iterations doubles while it takes less than this share
# of the elapsed time, or less than this many seconds.
BATCH_TIME_SHARE = 0.01
MIN_BATCH_SECONDS = 1e-4

# An engine takes (state, log, tenure, stall, stop), and runs up to iteration `stop`. It returns
# False if the neighbourhood is empty.
Engine = Callable[[State, Log, int, int, int], bool]


def run_search(
    problem: Problem,
    *,
    neighborhood: str,
    engine: str,
    iterations: int | None,
    stall: int | None,
    tenure: int,
    start: Plan | ArrayLike | None,
    time_limit: float | None,
    callback: Callable[[float], object] | None,
    solve: Callable[[Problem], Plan],
) -> Plan:
    """Validate the parameters of `solvers.tabu_search`, and run the engine in batches.

    `solve` finds the initial plan if road is closed to some task and there is no `start`.
    """
    start_time = _read_clock()
    check_choice("neighborhood", neighborhood, "U", "V")
    check_choice("engine", engine, "indexed", "scan", "plain")
    max_seconds = inf if time_limit is None else check_nonnegative("time_limit", time_limit)
    tenure = min(check_integer("tenure", tenure), MAX_ITERATIONS)
    stall = MAX_ITERATIONS if stall is None else check_integer("stall", stall, minimum=1)
    stall = min(stall, MAX_ITERATIONS)
    default_iterations = max(MIN_ITERATIONS, ITERATIONS_PER_TASK * len(problem.cost))
    if iterations is None and time_limit is not None:
        iterations, log_length = MAX_ITERATIONS, max(MAX_LOG_LENGTH, default_iterations, tenure + 1)
    else:
        iterations = default_iterations if iterations is None else iterations
        iterations = log_length = min(check_integer("iterations", iterations), MAX_ITERATIONS)

    best_assignment = _get_initial_assignment(problem, start, solve)
    state = create_state(problem.cost, problem.wagons, best_assignment, problem.limits.values())
    log = create_log(state)
    run_batch, work_per_iteration = _create_engine(
        engine, problem, state, log, neighborhood == "V", tenure
    )
    max_batch_size = max(WORK_PER_CALL // work_per_iteration, 1)
    batch_size = max_batch_size if time_limit is None and callback is None else 1
    if callback is not None:
        callback(float(log.costs[BEST]))
    done = best_iteration = 0
    has_moves, elapsed = True, _read_clock() - start_time
    while has_moves and done < min(iterations, best_iteration + stall) and elapsed < max_seconds:
        first_row = done % log_length  # a batch does not wrap around the log
        stop = min(done + min(batch_size, log_length - first_row), iterations)
        if len(log.moves) < min(stop, log_length):
            log = grow_log(log, min(max(stop, 2 * len(log.moves)), log_length))
        assignment = state.option.copy()
        has_moves = run_batch(state, log, tenure, stall, stop)
        if (best_iteration := int(log.counters[BEST_ITERATION])) > done:
            replay_moves(assignment, log.moves[first_row : first_row + best_iteration - done])
            best_assignment = assignment
            if callback is not None:
                callback(float(log.costs[BEST]))
        done, batch_seconds = int(log.counters[ITERATIONS]), _read_clock() - start_time - elapsed
        elapsed += batch_seconds
        if batch_seconds < max(BATCH_TIME_SHARE * elapsed, MIN_BATCH_SECONDS):
            batch_size = min(2 * batch_size, max_batch_size)

    plan = Plan(problem, best_assignment)
    plan.history = make_read_only(log.history[: done + 1])
    plan.moves_evaluated = int(log.counters[EVALUATED])
    plan._moves = log.moves[:done]
    return plan


def _read_clock() -> float:
    """Return a monotonic time in seconds that excludes compilation."""
    return perf_counter() - get_compile_seconds()


def _create_engine(
    name: str, problem: Problem, state: State, log: Log, reduced: bool, tenure: int
) -> tuple[Engine, int]:
    """Return the engine `name`, and roughly the number of operations in one of its iterations.

    `reduced` selects neighbourhood V, which has only the moves that make some task cheaper.
    """
    n, options = problem.cost.shape
    overhead = options**2 + ITERATION_OVERHEAD
    if name == "scan":
        return partial(run_scan, reduced), n * n + overhead
    if name == "plain":
        is_feasible = partial(check_move, state) if problem.limits else None
        lists = problem.cost.tolist(), state.capacity.tolist(), state.option.tolist()
        moves = plain.generate_moves(*lists, reduced, tenure, is_feasible)
        return partial(_run_plain, moves), n + overhead
    if problem.limits:  # it scans the pairs of two options, and some of them twice
        engine = partial(run_cached_scan, create_stale_bounds(options), reduced)
        return engine, n + 4 * n * n // options + overhead
    return partial(run_indexed, build_move_table(state, log, reduced)), overhead


def _run_plain(
    moves: Iterator[tuple[Move, int]], state: State, log: Log, tenure: int, stall: int, stop: int
) -> bool:
    """Apply and log the `moves` that the plain engine yields, up to iteration `stop`."""
    for move, evaluated in moves:
        apply_move(state, log, move, tenure)
        log.counters[EVALUATED] += evaluated
        if log.counters[ITERATIONS] >= min(stop, log.counters[BEST_ITERATION] + stall):
            return True
    return False


def _get_initial_assignment(
    problem: Problem, start: Plan | ArrayLike | None, solve: Callable[[Problem], Plan]
) -> Ints:
    """Return `start`, validated. The default is road, or any train where road is closed."""
    if start is not None:
        try:
            given = start.assignment if isinstance(start, Plan) else start
            return Plan(problem, given).assignment.copy()
        except InputError as error:
            raise InputError(f"start is not a feasible plan: {error}") from None
    assignment = np.full(len(problem.cost), ROAD)
    is_road_closed = problem.cost[:, ROAD] == np.inf
    if not is_road_closed.any():
        return assignment
    # All open options cost 0, so that the initial plan is feasible but not optimised.
    zero_if_open = np.where(problem.cost < np.inf, 0.0, np.inf)
    if problem.limits:
        zero_if_open[~is_road_closed, 1:] = np.inf
        names = problem.tasks, problem.trains
        feasibility = Problem(zero_if_open, problem.wagons, *names, problem.limits)
        return solve(feasibility).assignment.copy()
    ones = np.ones(len(assignment), np.int64)
    solution = solve_transportation(
        zero_if_open[is_road_closed], ones[is_road_closed], problem.wagons
    )
    if solution.violated_set is not None:
        raise build_infeasibility_error(problem, ones, solution.violated_set)
    assignment[is_road_closed] = solution.choice
    return assignment
