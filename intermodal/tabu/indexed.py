"""The fast engine: the same moves as the scan, found without evaluating most of them.

A move's two shifts are independent, so the best move between p and q joins the best shift from p
to q with the best from q to p. Each option has a tournament tree that yields those shifts. A leaf
covers the option's members in a fixed range of task indices, so a move rescans a bounded number of
tasks, and O(log n) nodes.

Invariant: a node's row of the table holds, for each q, the best shift to q of the tasks below it.
"""

from typing import NamedTuple

import numpy as np

from intermodal._utils.jit import as_index, as_int64, inlined, kernel
from intermodal._utils.simd import BLOCK, fast_min, select, sums_at_most, trailing_zeros
from intermodal.problem import ROAD, Floats, Ints, Records
from intermodal.remaining_capacity import NO_TASK
from intermodal.tabu.state import (
    EVALUATED,
    ITERATIONS,
    NO_MOVE,
    Log,
    Move,
    State,
    compute_aspiration_delta,
    get_log_row,
    make_move,
    precedes,
    should_continue,
)

# The table has two layers: over all shifts, for the aspiration criterion, and over those not tabu.
LAYERS = 2
ALL, NOT_TABU = range(LAYERS)
MOVES_PER_PAIR = 3  # in each layer: the best exchange, and the best insert in each direction
# A leaf of road's tree covers this many task indices. Each train holds about one task in `options`,
# so its leaves cover that many times more, and the table stays smaller than the cost matrix.
LEAF_SIZE = 24
ARITY = 8  # node i of a tree has the children from ARITY * i + 1
ROOT = 0
# Each option's tree. Its root is in the table's row p, and node i > 0 in row `row_offset + i`.
TREE = np.dtype([(name, "i8") for name in ("leaf_size", "first_leaf", "node_count", "row_offset")])


class MoveTable(NamedTuple):
    """The best shifts below each tree node, and the best move of each pair of options."""

    trees: Records
    delta: Floats  # [row, q, layer]: of the best shift to q
    task: Ints  # [row, q, layer]: whose shift that is; the lowest task on a tie
    # A leaf's members form a circular linked list, whose sentinel is entry `n + row`.
    next_member: Ints
    previous_member: Ints
    pair_options: Ints  # [pair]: its p and q, in the order of the scan
    pair_index: Ints  # [p, q]: the inverse of `pair_options`
    pair_delta: Floats  # [layer, pair]: of the pair's best move
    zeros: Floats  # one block, for `sums_at_most`
    active_below: float  # a move needs a shift whose delta is below this: 0 for V, inf for U


@kernel
def build_move_table(state: State, log: Log, reduced: bool) -> MoveTable:
    """Return the table for the initial plan, of neighbourhood V if `reduced` and else of U."""
    n, options = state.cost.shape
    trees, row_count = np.empty(options, TREE), options
    for p in range(options):
        tree = trees[p]
        tree.leaf_size = LEAF_SIZE if p == ROAD else LEAF_SIZE * options
        leaf_count = max(n - 1, 0) // tree.leaf_size + 1
        tree.first_leaf = (leaf_count + ARITY - 3) // (ARITY - 1)
        tree.node_count, tree.row_offset = tree.first_leaf + leaf_count, row_count - 1
        row_count += tree.node_count - 1
    pair_count = options * (options - 1) // 2
    table = MoveTable(
        trees,
        np.full((row_count, options, LAYERS), np.inf),
        np.full((row_count, options, LAYERS), NO_TASK),
        np.arange(n + row_count),
        np.arange(n + row_count),
        np.empty((pair_count, 2), np.int64),
        np.empty((options, options), np.int64),
        np.full((LAYERS, pair_count + -pair_count % BLOCK), np.inf),
        np.zeros(BLOCK),
        0.0 if reduced else np.inf,
    )
    for task in range(n):
        p = state.option[task]
        leaf = _get_leaf(table, task, p)
        _link_task(table, task, n + _get_row(table, leaf, p))
        for q in range(options):
            if q != p:
                _insert_shift(state, table, leaf, task, p, q, log.counters[ITERATIONS])
    pair = 0
    for p in range(options):
        for q in range(p + 1, options):
            table.pair_index[p, q] = table.pair_index[q, p] = pair
            table.pair_options[pair, 0], table.pair_options[pair, 1] = p, q
            pair += 1
            _evaluate_pair(state, log, table, p, q)
    return table


@kernel
def run_indexed(
    table: MoveTable, state: State, log: Log, tenure: int, stall: int, stop: int
) -> bool:
    """Run up to iteration `stop`. Return False if the neighbourhood is empty."""
    while should_continue(log, stop, stall):
        layer, min_delta = ALL, _find_minimum(table.pair_delta[ALL])
        if min_delta == np.inf:
            return False
        if min_delta >= compute_aspiration_delta(log):
            layer, min_delta = NOT_TABU, _find_minimum(table.pair_delta[NOT_TABU])
        move = _find_best_move(state, table, layer, min_delta)
        make_move(state, log, move, tenure)
        delta, p, q, _, a, _, b = move
        if delta < np.inf:
            _unlink_task(table, a)
            _unlink_task(table, b)
            _update_option(state, log, table, p, a, b)
            _update_option(state, log, table, q, b, a)
        if log.counters[ITERATIONS] > tenure:
            a, p, b, q = log.moves[get_log_row(log, log.counters[ITERATIONS] - 1 - tenure)]
            _end_tenure(state, log, table, a, p)
            _end_tenure(state, log, table, b, q)
    return True


@inlined
def _find_minimum(values: Floats) -> float:
    minimum = np.inf
    for i in range(len(values)):
        minimum = fast_min(minimum, values[i])
    return minimum


@inlined
def _find_best_move(state: State, table: MoveTable, layer: int, min_delta: float) -> Move:
    """Return the first move whose delta is `min_delta`, or NO_MOVE if `min_delta` is inf.

    `layer` is ALL to include tabu moves, or NOT_TABU to exclude them.
    """
    if min_delta == np.inf:
        return NO_MOVE
    deltas, pair = table.pair_delta[layer], 0
    for base in range(0, len(deltas), BLOCK):
        mask = sums_at_most(deltas, base, table.zeros, 0, min_delta)
        if mask:
            pair = base + trailing_zeros(mask)
            break
    p, q = table.pair_options[pair, 0], table.pair_options[pair, 1]
    delta_a, a = table.delta[p, q, layer], table.task[p, q, layer]
    delta_b, b = table.delta[q, p, layer], table.task[q, p, layer]
    exchange, insert_a, insert_b = _compute_move_deltas(state, table, p, q, layer)
    best = (exchange, p, q, delta_a, a, delta_b, b)
    for move in (
        (insert_a, p, q, delta_a, a, 0.0, NO_TASK),
        (insert_b, p, q, 0.0, NO_TASK, delta_b, b),
    ):
        if precedes(move, best):
            best = move
    return best


@inlined
def _compute_move_deltas(
    state: State, table: MoveTable, p: int, q: int, layer: int
) -> tuple[float, float, float]:
    """Return the deltas of the best exchange and of the best insert each way; inf for none."""
    out, back = table.delta[p, q, layer], table.delta[q, p, layer]
    return (
        out + back if fast_min(out, back) < table.active_below else np.inf,
        out if state.size[q] < state.capacity[q] and out < table.active_below else np.inf,
        back if state.size[p] < state.capacity[p] and back < table.active_below else np.inf,
    )


@inlined
def _evaluate_pair(state: State, log: Log, table: MoveTable, p: int, q: int) -> None:
    """Recompute `pair_delta` for options p and q."""
    for layer in range(LAYERS):
        exchange, insert_a, insert_b = _compute_move_deltas(
            state, table, as_index(p), as_index(q), layer
        )
        pair = as_index(table.pair_index[as_index(p), as_index(q)])
        table.pair_delta[layer, pair] = fast_min(exchange, fast_min(insert_a, insert_b))
    log.counters[EVALUATED] += LAYERS * MOVES_PER_PAIR


@inlined
def _update_option(
    state: State, log: Log, table: MoveTable, p: int, removed: int, added: int
) -> None:
    """Update option p's tree after a move has `removed` one task from it and `added` another."""
    old_size = state.size[p] + (removed != NO_TASK) - (added != NO_TASK)
    fullness_changed = (old_size < state.capacity[p]) != (state.size[p] < state.capacity[p])
    old_leaf, new_leaf = _get_leaf(table, removed, p), _get_leaf(table, added, p)
    now = log.counters[ITERATIONS]
    if added != NO_TASK:
        _link_task(table, added, len(state.option) + _get_row(table, new_leaf, p))
    for q in range(len(state.size)):
        if q == p:
            continue
        # The insertion comes first, as it can displace the removed task and so avoid a rescan.
        changed = added != NO_TASK and _insert_shift(state, table, new_leaf, added, p, q, now)
        if removed != NO_TASK:
            changed |= _remove_shift(state, table, old_leaf, removed, p, q, now)
        if changed or fullness_changed:
            _evaluate_pair(state, log, table, p, q)


@inlined
def _end_tenure(state: State, log: Log, table: MoveTable, task: int, old_option: int) -> None:
    """Allow `task` to return to `old_option`, unless a later move has made that tabu again."""
    if task != NO_TASK and state.option[task] != old_option:
        p, now = state.option[task], log.counters[ITERATIONS]
        _insert_shift(state, table, _get_leaf(table, task, p), task, p, old_option, now)
        _evaluate_pair(state, log, table, p, old_option)


@inlined
def _insert_shift(
    state: State, table: MoveTable, leaf: int, task: int, p: int, target: int, now: int
) -> bool:
    """Update the minimum deltas from `leaf` upwards with the shift of `task` from p to `target`.

    Return whether the update reached the root.
    """
    node, row, j, q = leaf, as_index(_get_row(table, leaf, p)), as_index(task), as_index(target)
    delta = state.cost[j, q] - state.cost[j, as_index(p)]
    while delta <= table.delta[row, q, NOT_TABU] and delta < np.inf:  # ALL is never above NOT_TABU
        for layer in range(LAYERS if state.tabu_until[j, q] <= now else NOT_TABU):
            best = _select_best(_get_entry(table, row, q, layer), (delta, task))
            table.delta[row, q, layer], table.task[row, q, layer] = best
        if node == ROOT:
            return True
        node = (node - 1) // ARITY
        row = as_index(_get_row(table, node, p))
    return False


@inlined
def _remove_shift(
    state: State, table: MoveTable, leaf: int, task: int, p: int, target: int, now: int
) -> bool:
    """Recompute the nodes from `leaf` upwards that hold `task`. Return whether the root did."""
    node, row, q = leaf, as_index(_get_row(table, leaf, p)), as_index(target)
    while task == table.task[row, q, ALL] or task == table.task[row, q, NOT_TABU]:
        best = allowed = (np.inf, as_int64(NO_TASK))
        if node == leaf:
            best = allowed = _scan_leaf(state, table, row, q, False, now)
            if best[1] != NO_TASK and state.tabu_until[as_index(best[1]), q] > now:
                allowed = _scan_leaf(state, table, row, q, True, now)
        else:
            tree = table.trees[as_index(p)]
            for child in range(ARITY * node + 1, min(ARITY * (node + 1) + 1, tree.node_count)):
                child_row = as_index(tree.row_offset + child)
                best = _select_best(best, _get_entry(table, child_row, q, ALL))
                allowed = _select_best(allowed, _get_entry(table, child_row, q, NOT_TABU))
        table.delta[row, q, ALL], table.task[row, q, ALL] = best
        table.delta[row, q, NOT_TABU], table.task[row, q, NOT_TABU] = allowed
        if node == ROOT:
            return True
        node = (node - 1) // ARITY
        row = as_index(_get_row(table, node, p))
    return False


@inlined
def _scan_leaf(
    state: State, table: MoveTable, row: int, q: int, skip_tabu: bool, now: int
) -> tuple[float, int]:
    """Return the delta and the task of the best shift to q among the members of a leaf."""
    best, n = (np.inf, as_int64(NO_TASK)), as_index(len(state.option))
    task = as_index(table.next_member[n + row])
    while task < n:
        # The cost tree's leaves hold the tasks' current costs, and cause fewer cache misses.
        delta = state.cost[task, q] - state.cost_tree[n + task]
        if skip_tabu and state.tabu_until[task, q] > now:
            delta = np.inf
        best, task = _select_best(best, (delta, as_int64(task))), as_index(table.next_member[task])
    return best


@inlined
def _select_best(a: tuple[float, int], b: tuple[float, int]) -> tuple[float, int]:
    """Return ``min(a, b)`` of two pairs (delta, task), without a branch."""
    is_b_better = (b[0] < a[0]) | ((b[0] == a[0]) & (b[1] < a[1]))
    return fast_min(a[0], b[0]), select(is_b_better, b[1], a[1])


@inlined
def _get_entry(table: MoveTable, row: int, q: int, layer: int) -> tuple[float, int]:
    return table.delta[row, q, layer], table.task[row, q, layer]


@inlined
def _get_leaf(table: MoveTable, task: int, p: int) -> int:
    return table.trees[p].first_leaf + max(task, 0) // table.trees[p].leaf_size


@inlined
def _get_row(table: MoveTable, node: int, p: int) -> int:
    return p if node == ROOT else table.trees[as_index(p)].row_offset + node


@inlined
def _link_task(table: MoveTable, task: int, sentinel: int) -> None:
    first = table.next_member[sentinel]
    table.previous_member[task], table.next_member[task] = sentinel, first
    table.next_member[sentinel] = table.previous_member[first] = task


@inlined
def _unlink_task(table: MoveTable, task: int) -> None:
    if task != NO_TASK:
        previous, following = table.previous_member[task], table.next_member[task]
        table.next_member[previous], table.previous_member[following] = following, previous
