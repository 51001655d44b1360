"""Successive shortest paths: move containers between shortlisted options until the loads fit.

Invariant: containers move only along paths of reduced length 0, so each stays on an option with
its least ``cost + price``. An arc's reduced length, ``length + prices[q] - prices[p]``, is thus
never negative, and Dijkstra's algorithm applies.
"""

from typing import NamedTuple

import numpy as np

from intermodal._utils.jit import as_index, as_int64, inlined, kernel, subroutine
from intermodal._utils.simd import borrow_slice, fast_min
from intermodal.exact.residual_graph import Graph, build_graph, is_pool_full, move_containers
from intermodal.exact.rows import CostRows, get_row
from intermodal.exact.shortlist import PRICE_ERROR, Box
from intermodal.problem import ROAD, Bools, Floats, Ints, Records

FINISHED = 0  # in place of the work done, which is at least 1
# The search reached an option from `parent`, by the arc at position `arc` in its tail's list, which
# then had this `length`.
LABEL = np.dtype([("length", "f8"), ("parent", "u4"), ("arc", "u4"), ("queue_index", "i8")])
QUEUE_ITEM = np.dtype([("distance", "f8"), ("node", "i8")])


class Search(NamedTuple):
    """The state of Dijkstra's algorithm."""

    distance: Floats
    labels: Records
    settled: Ints  # the options whose distance is final, nearest first
    queue: Records  # a binary heap, whose top is at index 1


@kernel
def rebalance_loads(entries: Records, box: Box, work_limit: float) -> int:
    """Change flows and prices until the loads fit, or an excess has no path, and return FINISHED.

    If the work, in arcs scanned and transfers added, exceeds `work_limit` or fills the transfer
    pool, return it instead. Another call then continues.
    """
    options = len(box.excess)
    labels, queue = np.empty(options, LABEL), np.empty(options + 2, QUEUE_ITEM)
    search = Search(np.empty(options), labels, np.empty(options, np.int64), queue)
    return _balance_loads(build_graph(entries, box.choice, options), search, box, work_limit)


@inlined
def _balance_loads(graph: Graph, search: Search, box: Box, work_limit: float) -> int:
    """Run the loop of `rebalance_loads`, without reference counting."""
    prices, excess, distance, work = box.prices, box.excess, search.distance, 1
    for sign in (1, -1):  # excesses first, as they can fill the deficits on their way
        for train in range(1, len(excess)):
            while sign * excess[train] > 0:
                end, settled_count, scanned = _run_dijkstra(graph, search, prices, excess, train)
                if end < 0:
                    assert sign > 0, "a train with a price floor of -inf cannot be filled"
                    return FINISHED
                for k in search.settled[:settled_count]:  # makes the path's reduced length 0
                    prices[k] += sign * (distance[end] - distance[k])
                work += scanned + _augment_path(graph, search.labels, train, end, excess)
                if work > work_limit or is_pool_full(graph):
                    return work
    _lower_prices(graph, search, box)
    return FINISHED


@inlined
def _lower_prices(graph: Graph, search: Search, box: Box) -> None:
    """Lower the prices until a path of reduced length 0 leads from road to each train.

    A price is then *suspect* if the first train on its path is at the box's lower bound.
    """
    prices, low = box.prices, box.low
    _, settled_count, _ = _run_dijkstra(graph, search, prices, box.excess, as_int64(ROAD))
    farthest = search.distance[search.settled[settled_count - 1]]
    for k in range(len(box.excess)):
        prices[k] -= fast_min(search.distance[k], farthest)
        box.is_suspect[k] = False
    for k in search.settled[1:settled_count]:  # parents come before their children
        parent = search.labels[k].parent
        is_at_bound = prices[k] - low[k] <= PRICE_ERROR * (abs(low[k]) + abs(box.high[k]))
        is_held_up = parent == ROAD and is_at_bound and low[k] > box.floors[k]
        box.is_suspect[k] = is_held_up or box.is_suspect[parent]


@subroutine
def _augment_path(graph: Graph, labels: Records, train: int, end: int, excess: Ints) -> int:
    """Send containers along the path while it stays shortest, so that ties need no new search.

    Return the number of transfers that this added.
    """
    added, sign = 0, 1 if excess[train] > 0 else -1
    while not is_pool_full(graph):
        amount, q = sign * excess[train], end
        if end != ROAD:
            amount = min(amount, -sign * excess[end])
        while q != train and amount:  # the bottleneck, or 0 if an arc has lengthened
            arc = graph.arcs[_get_parent_arc(graph, labels, q, sign)]
            if arc.length > labels[q].length:
                amount = 0
            else:
                amount = min(amount, graph.entries[graph.pool[arc.link].source].flow)
            q = labels[q].parent
        if amount == 0:
            break
        # A move may put a new transfer on top of the next arc's heap. That one costs no more, and
        # has just received the amount, so it serves as well.
        q = end
        while q != train:
            transfer = graph.pool[graph.arcs[_get_parent_arc(graph, labels, q, sign)].link]
            added += move_containers(graph, transfer.source, transfer.target, amount)
            q = labels[q].parent
        excess[train] -= sign * amount
        excess[end] += sign * amount
    return added


@inlined
def _get_parent_arc(graph: Graph, labels: Records, q: int, sign: int) -> int:
    """Return the arc by which the search reached q. `sign` is 1 forwards and -1 backwards."""
    tail = labels[q].parent if sign > 0 else q
    return as_index(graph.nodes[tail].first_arc + labels[q].arc)


@subroutine
def _run_dijkstra(
    graph: Graph, search: Search, prices: Floats, excess: Ints, source: int
) -> tuple[int, int, int]:
    """Search from `source`. Return the target or -1, the options settled, and the arcs scanned.

    From a train with an excess, the *target* is the nearest of road and the deficits. From a
    deficit it is road or an excess, and arcs are followed backwards. From road there is no target.
    """
    distance, labels, settled, queue = search
    backwards = source != ROAD and excess[source] < 0
    sign = -1 if backwards else 1
    for k in range(len(distance)):
        distance[k] = np.inf
    distance[source], settled[0] = 0.0, source
    target, target_distance = -1, np.inf
    current = 0.0  # the distance of the options that are being scanned
    settled_count, scanned_count, queue_size, work = 1, 0, 0, 0
    while current < target_distance:
        if scanned_count == settled_count:  # settle the nearest option in the queue
            if queue_size == 0:
                break
            current, nearest = queue[1].distance, queue[1].node
            queue_size -= 1
            _remove_top(search, queue_size)
            if current == distance[nearest] and current < target_distance:
                settled[settled_count] = nearest
                settled_count += 1
            continue

        p = settled[scanned_count]
        node, price = graph.nodes[p + (len(distance) if backwards else 0)], prices[p]
        scanned_count += 1
        work += node.degree
        for i, arc in enumerate(borrow_slice(graph.arcs, node.first_arc, node.degree)):
            q, position = arc.head, i
            if backwards:
                arc, position = graph.arcs[as_index(graph.nodes[q].first_arc + arc.link)], arc.link
            through_p = current + (arc.length + sign * (prices[q] - price))
            if through_p < fast_min(distance[q], target_distance) and current < distance[q]:
                through_p = max(through_p, current)  # it can be less only by rounding
                is_queued = distance[q] < np.inf
                distance[q] = through_p
                labels[q].parent, labels[q].arc, labels[q].length = p, position, arc.length
                if source != ROAD and (q == ROAD or sign * excess[q] < 0):
                    target, target_distance = q, through_p
                elif through_p == current:  # ties are common, and can skip the queue
                    settled[settled_count] = q
                    settled_count += 1
                else:
                    queue_size += not is_queued
                    index = labels[q].queue_index if is_queued else queue_size
                    _sift_up(search, index, through_p, as_int64(q))
    return target, settled_count, work


@inlined
def _sift_up(search: Search, index: int, distance: float, node: int) -> None:
    """Insert `node` in the queue at `index`, or above it as far as `distance` requires."""
    while index > 1 and search.queue[index >> 1].distance > distance:
        parent = search.queue[index >> 1]
        _set_item(search, index, parent.distance, parent.node)
        index >>= 1
    _set_item(search, index, distance, node)


@inlined
def _remove_top(search: Search, new_size: int) -> None:
    """Pop the queue's minimum: move the hole down to a leaf, and fill it with the last item."""
    queue, index = search.queue, 1
    while 2 * index <= new_size:
        left = as_index(2 * index)
        child = 2 * index + (queue[as_index(left + 1)].distance < queue[left].distance)
        if child > new_size:
            break
        _set_item(search, index, queue[as_index(child)].distance, queue[as_index(child)].node)
        index = child
    _sift_up(search, index, queue[new_size + 1].distance, queue[new_size + 1].node)


@inlined
def _set_item(search: Search, index: int, distance: float, node: int) -> None:
    search.queue[as_index(index)].distance, search.queue[as_index(index)].node = distance, node
    search.labels[as_index(node)].queue_index = index


@kernel
def minimize_prices(rows: CostRows, box: Box, tasks: Ints, tails: Ints, amounts: Ints) -> None:
    """Lower the suspect prices by their distances from road, over the arcs of all cells.

    `amounts` containers of `tasks` are on the options `tails`. This is Dijkstra's algorithm, in
    which each train that is not suspect is contracted into road.
    """
    first_flow, next_flow = np.full(rows.options, -1), np.full(len(tasks), -1)  # linked lists
    for flow in range(len(tasks)):
        if amounts[flow]:
            node = tails[flow] if box.is_suspect[tails[flow]] else ROAD
            next_flow[flow], first_flow[node] = first_flow[node], flow
    prices, distance, is_pending = box.prices, np.zeros(rows.options), box.is_suspect.copy()
    for k in range(rows.options):
        if is_pending[k]:
            distance[k] = prices[k] - box.floors[k]

    node, farthest = ROAD, 0.0
    while node >= 0:
        flow, farthest, is_pending[node] = first_flow[node], distance[node], False
        while flow >= 0:
            costs, options = get_row(rows, tasks[flow])
            p, index = tails[flow], 0
            while options[index] != p:
                index += 1
            for i, q in enumerate(options):
                reduced_length = max(costs[i] - costs[index] + (prices[q] - prices[p]), 0.0)
                distance[q] = fast_min(distance[q], farthest + reduced_length)
            flow = next_flow[flow]
        node, min_distance = -1, np.inf
        for k in range(rows.options):
            if is_pending[k] and distance[k] < min_distance:
                node, min_distance = k, distance[k]
    for k in range(rows.options):
        prices[k] -= min(distance[k], farthest)


@kernel
def find_reachable(rows: CostRows, source: int, tasks: Ints, tails: Ints, amounts: Ints) -> Bools:
    """Mark the options to which open cells lead from `source`, until they reach road.

    The flows are as for `minimize_prices`. It clears the `amounts` that it has visited.
    """
    is_reached = np.zeros(rows.options, np.bool_)
    is_reached[source] = has_grown = True
    while has_grown and not is_reached[ROAD]:
        has_grown = False
        for flow in range(len(tasks)):
            if amounts[flow] and is_reached[tails[flow]]:
                amounts[flow], has_grown = 0, True
                costs, options = get_row(rows, tasks[flow])
                for i, q in enumerate(options):
                    is_reached[q] |= costs[i] < np.inf
    return is_reached
