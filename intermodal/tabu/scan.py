"""The paper's engine: in each iteration, evaluate every move of the neighbourhood, one by one.

Both neighbourhoods run the same loop. For each pair of options it starts only from the *active*
shifts. Under U every task's shift is active. Under V only those with a negative delta are, so V
never visits a move in which no task gets cheaper.
"""

from typing import NamedTuple

import numpy as np

from intermodal._utils.jit import as_index, inlined, kernel
from intermodal.problem import Floats, Ints
from intermodal.remaining_capacity import NO_TASK
from intermodal.tabu.state import (
    EVALUATED,
    ITERATIONS,
    NO_MOVE,
    Log,
    Move,
    State,
    compute_aspiration_delta,
    is_tabu,
    make_move,
    precedes,
    satisfies_limits,
    should_continue,
)

# The best move while none has been seen. It sorts after NO_MOVE, which says that all were tabu.
NONE_SEEN: Move = (np.inf, 0, 0, np.inf, NO_TASK, 0.0, NO_TASK)
END_OF_ALL_TENURES = 2**62  # an iteration at which nothing is tabu

# The stages of an iteration of `run_cached_scan`, and its mark for a bound that is out of date.
REFRESH_BOUNDS, SCAN_CHEAPEST, SCAN_REMAINING = range(3)
STALE = -np.inf


class Shifts(NamedTuple):
    """The tasks that could leave one option for another, with their deltas."""

    task: Ints
    delta: Floats
    active: Ints  # the positions of the active ones


@kernel
def run_scan(reduced: bool, state: State, log: Log, tenure: int, stall: int, stop: int) -> bool:
    """Run up to iteration `stop`. Return False if the neighbourhood is empty."""
    n, options = state.cost.shape
    out, back = _allocate_shifts(n), _allocate_shifts(n)
    while should_continue(log, stop, stall):
        best, now = NONE_SEEN, log.counters[ITERATIONS]
        for p in range(options):
            for q in range(p + 1, options):
                best = _scan_pair(state, log, reduced, p, q, out, back, best, now)
        if not precedes(best, NONE_SEEN):
            return False
        make_move(state, log, best, tenure)
    return True


def create_stale_bounds(options: int) -> Floats:
    """Return the initial `bound` of `run_cached_scan`: STALE where p < q, and inf elsewhere."""
    return np.where(np.tri(options, dtype=bool), np.inf, STALE)


@kernel
def run_cached_scan(
    bound: Floats, reduced: bool, state: State, log: Log, tenure: int, stall: int, stop: int
) -> bool:
    """Run like `run_scan`, but faster. It replaces the indexed engine if there are load limits.

    For each pair p < q, `bound` caches the delta of its best move, tabu or not, or else STALE.
    It scans a pair again only if a move has touched it, or if it could hold the next move.
    """
    n, options = state.cost.shape
    out, back = _allocate_shifts(n), _allocate_shifts(n)
    while should_continue(log, stop, stall):
        best = NONE_SEEN
        for stage in range(SCAN_REMAINING + 1):  # one loop, so that `_scan_pair` is inlined once
            refreshing = stage == REFRESH_BOUNDS
            now = END_OF_ALL_TENURES if refreshing else log.counters[ITERATIONS]
            cutoff = STALE if refreshing else np.inf
            if stage == SCAN_CHEAPEST:
                cutoff = bound.min()
            for p in range(options):
                for q in range(p + 1, options):
                    if bound[p, q] <= min(cutoff, best[0]) and bound[p, q] < np.inf:
                        move = _scan_pair(state, log, reduced, p, q, out, back, best, now)
                        if refreshing:
                            bound[p, q] = move[0]
                        else:
                            best = move
        if not precedes(best, NONE_SEEN):
            return False
        make_move(state, log, best, tenure)
        if best[0] < np.inf:
            for k in best[1], best[2]:
                bound[k, k + 1 :], bound[:k, k] = STALE, STALE
    return True


@kernel
def _allocate_shifts(n: int) -> Shifts:
    return Shifts(np.empty(n + 1, np.int64), np.empty(n + 1), np.empty(n + 1, np.int64))


@inlined
def _scan_pair(
    state: State,
    log: Log,
    reduced: bool,
    p: int,
    q: int,
    out: Shifts,
    back: Shifts,
    best: Move,
    now: int,
) -> Move:
    """Return the best of `best` and the moves between options p and q that have an active shift.

    A shift reassigns one task. It is active if its delta is finite and, if `reduced`, negative.
    `out` and `back` are buffers for the shifts from p to q, and from q to p.
    """
    out_size, out_active = _list_shifts(state, p, q, reduced, out)
    back_size, back_active = _list_shifts(state, q, p, reduced, back)
    log.counters[EVALUATED] += out_active * back_size + (out_size - out_active) * back_active
    for position in range(out_active):
        i = as_index(out.active[position])
        for j in range(back_size):
            if out.delta[i] + back.delta[j] <= best[0]:
                best = _select_better_move(state, log, p, q, out, i, back, as_index(j), best, now)
    if out_active == out_size or back_active == 0:
        return best

    # The active shifts out have been paired with every shift back. Remove them, and pair the rest.
    for position in range(out_active - 1, -1, -1):
        out_size -= 1
        i = as_index(out.active[position])
        out.task[i], out.delta[i] = out.task[as_index(out_size)], out.delta[as_index(out_size)]
    for position in range(back_active):
        i = as_index(back.active[position])
        for j in range(out_size):
            if out.delta[j] + back.delta[i] <= best[0]:
                best = _select_better_move(state, log, p, q, out, as_index(j), back, i, best, now)
    return best


@inlined
def _list_shifts(state: State, p: int, q: int, reduced: bool, shifts: Shifts) -> tuple[int, int]:
    """List the shifts from p to q. Return how many there are, and how many are active."""
    size = active = 0
    active_below = 0.0 if reduced else np.inf
    for slot in range(as_index(state.begin[p]), as_index(state.begin[p] + state.size[p])):
        task = state.members[slot]
        delta = state.cost[as_index(task), as_index(q)] - state.cost[as_index(task), as_index(p)]
        # Write each one and keep it only by counting it, as a branch would be mispredicted.
        shifts.task[as_index(size)], shifts.delta[as_index(size)] = task, delta
        shifts.active[as_index(active)] = size
        active += delta < active_below
        size += delta < np.inf
    if state.size[p] < state.capacity[p]:  # an empty wagon, which is never active
        shifts.task[size], shifts.delta[size] = NO_TASK, 0.0
        size += 1
    return size, active


@inlined
def _select_better_move(
    state: State,
    log: Log,
    p: int,
    q: int,
    out: Shifts,
    i: int,
    back: Shifts,
    j: int,
    best: Move,
    now: int,
) -> Move:
    """Return the better of `best` and the move of shifts i and j. A tabu move is NO_MOVE."""
    a, b = out.task[i], back.task[j]
    if not satisfies_limits(state, a, p, b, q):
        return best
    move = (out.delta[i] + back.delta[j], p, q, out.delta[i], a, back.delta[j], b)
    if (is_tabu(state, a, q, now) or is_tabu(state, b, p, now)) and move[
        0
    ] >= compute_aspiration_delta(log):
        move = NO_MOVE
    return move if precedes(move, best) else best
