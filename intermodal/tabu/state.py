"""What the tabu engines share: the current plan, the tabu list, the log, and the order of moves.

A *shift* takes one task from its option to another, and its *delta* is what that adds to the cost.
A move between options p < q is two shifts: task a goes from p to q, and task b from q to p. In an
insert, one of the two is NO_TASK, an empty wagon, whose delta is 0. So the sum of the two deltas is
the O(1) move cost that the paper's Propositions 3 and 4 give for inserts and exchanges.
"""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from intermodal._utils.jit import inlined, kernel
from intermodal.problem import Floats, Ints, Limit
from intermodal.remaining_capacity import (
    NO_TASK,
    RemainingCapacity,
    add_load,
    create_remaining_capacity,
    has_capacity,
)

COST_TOLERANCE = 1e-13  # a new best plan must save this share of the cost; less may be rounding

# (the move's delta, p, q, a's delta, a, b's delta, b). The least such tuple is the move to make,
# which breaks every tie the same way in every engine.
Move = tuple[float, int, int, float, int, float, int]
NO_MOVE: Move = (np.inf, 0, 0, 0.0, NO_TASK, 0.0, NO_TASK)


class State(NamedTuple):
    """The current plan and the tabu list."""

    cost: Floats
    capacity: Ints  # each option's maximum number of tasks
    members: Ints  # option k's tasks are members[begin[k] : begin[k] + size[k]]
    begin: Ints
    size: Ints
    option: Ints  # the current assignment
    slot: Ints  # each task's index in `members`
    tabu_until: Ints  # [task, option]: the iteration from which the task may return there
    cost_tree: Floats  # a binary tree of sums over the tasks' costs, so rounding never accumulates
    remaining: RemainingCapacity  # of the limits other than the wagons


TREE_ROOT = 1  # where `cost_tree` holds the total


class Log(NamedTuple):
    """The record of a search. Once it is full, `history` stops and `moves` wraps around."""

    history: Floats  # the cost at the start and after each iteration
    moves: Ints  # a ring buffer of each iteration's a, p, b, q
    counters: Ints  # the iterations done, the one that found the best plan, and the moves evaluated
    costs: Floats  # of the best plan and of the current plan


ITERATIONS, BEST_ITERATION, EVALUATED = range(3)
BEST, CURRENT = range(2)


def create_state(
    cost: Floats, wagons: Ints, assignment: Ints, limits: Collection[Limit] = ()
) -> State:
    """Return the state for a feasible `assignment`, with an empty tabu list."""
    n = len(cost)
    capacity = np.minimum(np.concatenate([[n + 1], wagons]), n + 1)  # n + 1 is never full
    state = State(
        cost,
        capacity,
        members=np.empty(capacity.sum(), np.int64),
        begin=capacity.cumsum() - capacity,
        size=np.zeros_like(capacity),
        option=assignment.copy(),
        slot=np.empty(n, np.int64),
        tabu_until=np.zeros(cost.shape, np.int64),
        cost_tree=np.zeros(2 * n + 2),
        remaining=create_remaining_capacity(limits, n, len(wagons)),
    )
    _add_all_tasks(state)
    return state


def create_log(state: State) -> Log:
    """Return a log that holds only the cost of the initial plan."""
    cost = state.cost_tree[TREE_ROOT]
    moves, counters = np.empty((0, 4), np.int64), np.zeros(3, np.int64)
    return Log(np.array([cost]), moves, counters, np.array([cost, cost]))


def grow_log(log: Log, iterations: int) -> Log:
    """Return the log if it can hold `iterations`, or else a longer copy that shares its totals."""
    if iterations <= len(log.moves):
        return log
    longer = Log(np.empty(iterations + 1), np.empty((iterations, 4), np.int64), *log[2:])
    longer.history[: len(log.history)] = log.history
    longer.moves[: len(log.moves)] = log.moves
    return longer


@kernel
def _add_all_tasks(state: State) -> None:
    for task in range(len(state.option)):
        _add_task(state, task, state.option[task])


@kernel
def replay_moves(assignment: Ints, moves: Ints) -> None:
    """Apply logged `moves` to `assignment`, in place."""
    for i in range(len(moves)):
        a, p, b, q = moves[i]
        if a != NO_TASK:
            assignment[a] = q
        if b != NO_TASK:
            assignment[b] = p


@inlined
def get_log_row(log: Log, iteration: int) -> int:
    """Return the index in `log.moves` of the move of this `iteration`."""
    return iteration if iteration < len(log.moves) else iteration % len(log.moves)


@inlined
def should_continue(log: Log, stop: int, stall: int) -> bool:
    """Return whether the search is before iteration `stop`, and has stalled for under `stall`."""
    now = log.counters[ITERATIONS]
    return now < stop and now - log.counters[BEST_ITERATION] < stall


@inlined
def compute_aspiration_delta(log: Log) -> float:
    """Return the delta below which a move gives a new best plan, and is allowed even if tabu."""
    best, current = log.costs[BEST], log.costs[CURRENT]
    return best - current - COST_TOLERANCE * max(abs(best), abs(current))


@inlined
def is_tabu(state: State, task: int, option: int, now: int) -> bool:
    return task != NO_TASK and state.tabu_until[task, option] > now


@inlined
def satisfies_limits(state: State, a: int, p: int, b: int, q: int) -> bool:
    """Return whether a move satisfies the limits other than the wagons."""
    return has_capacity(state.remaining, q, a, b) and has_capacity(state.remaining, p, b, a)


@inlined
def precedes(move: Move, other: Move) -> bool:
    """Return whether `move` is preferred to `other`: by delta, then by the fixed tie order."""
    return move < other


@inlined
def make_move(state: State, log: Log, move: Move, tenure: int) -> None:
    """Apply and log `move`. NO_MOVE only advances the iteration, so that tabu entries expire."""
    _, p, q, _, a, _, b = move
    now = log.counters[ITERATIONS]
    if a != NO_TASK:
        _remove_task(state, a, p)
        state.tabu_until[a, p] = now + 1 + tenure
    if b != NO_TASK:
        _remove_task(state, b, q)
        state.tabu_until[b, q] = now + 1 + tenure
        _add_task(state, b, p)
    if a != NO_TASK:  # only now, as b may have had q's last wagon
        _add_task(state, a, q)

    row, cost = get_log_row(log, now), state.cost_tree[TREE_ROOT]
    log.moves[row, 0], log.moves[row, 1], log.moves[row, 2], log.moves[row, 3] = a, p, b, q
    if row == now:
        log.history[now + 1] = cost
    if cost - log.costs[CURRENT] < compute_aspiration_delta(log):
        log.counters[BEST_ITERATION], log.costs[BEST] = now + 1, cost
    log.costs[CURRENT] = cost
    log.counters[ITERATIONS] = now + 1


@kernel
def check_move(state: State, a: int, p: int, b: int, q: int) -> bool:
    """Call `satisfies_limits` from Python."""
    return satisfies_limits(state, a, p, b, q)


@kernel
def apply_move(state: State, log: Log, move: Move, tenure: int) -> None:
    """Call `make_move` from Python."""
    make_move(state, log, move, tenure)


@inlined
def _remove_task(state: State, task: int, option: int) -> None:
    """Remove `task` from `option`, whose last member takes its slot."""
    add_load(state.remaining, option, task, -1)
    state.size[option] -= 1
    last = state.members[state.begin[option] + state.size[option]]
    state.members[state.slot[task]], state.slot[last] = last, state.slot[task]


@inlined
def _add_task(state: State, task: int, option: int) -> None:
    """Add `task` to `option`, and update the loads and the total cost."""
    state.slot[task] = state.begin[option] + state.size[option]
    state.members[state.slot[task]] = task
    state.option[task] = option
    state.size[option] += 1
    add_load(state.remaining, option, task, 1)
    node = len(state.slot) + task  # the task's leaf
    state.cost_tree[node] = state.cost[task, option]
    while node > TREE_ROOT:
        node //= 2
        state.cost_tree[node] = state.cost_tree[2 * node] + state.cost_tree[2 * node + 1]
