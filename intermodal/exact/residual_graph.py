"""The graph with one node for each option, whose arcs follow the flows of the shortlist's entries.

A *transfer* moves containers of one task from its entry `source` to its entry `target`, which adds
`cost` for each. The arc from p to q has a pairing heap of the transfers from p to q.

Invariant: a heap's root starts at an entry that holds containers, and its cost is the arc's length.
*Stale* transfers, whose entry has been emptied, may lie deeper in the heap.
"""

from typing import NamedTuple

import numpy as np

from intermodal._utils.jit import as_index, as_int64, inlined, kernel
from intermodal._utils.simd import fast_min, select
from intermodal.problem import Int32s, Ints, Records

SPARE_TRANSFERS_PER_ENTRY = 2  # space for those that go stale, so that rebuilding is rare
MIN_LIST_CAPACITY = 16  # arcs, so that short adjacency lists never have to move
HASH_MULTIPLIER = 0x9E3779  # 2**24 / the golden ratio, which scatters consecutive options
PROBE_STEP = 0x3779B1  # large, to leave a cluster of full slots, and odd, to reach every slot

# `child` and `sibling` are a transfer's links in its heap. Index 0 stands for "none".
TRANSFER = np.dtype(
    [("cost", "f8"), ("source", "u4"), ("target", "u4"), ("child", "u4"), ("sibling", "u4")]
)
# Node k lists the arcs that leave option k. There `head` is where the arc leads, and `link` is the
# root of its heap. Node `options + k` lists the arcs that enter option k. There `head` is the
# option that the arc comes from, and `link` is the arc's position in that option's list.
ARC = np.dtype([("length", "f8"), ("head", "u4"), ("link", "u4")])
NODE = np.dtype([("first_arc", "i8"), ("degree", "u4"), ("capacity", "u4")])
TRANSFERS, ARCS = range(2)


class Graph(NamedTuple):
    """The shortlist with its adjacency lists and transfer heaps."""

    entries: Records
    choice: Ints  # an option that each task is on
    nodes: Records
    arcs: Records
    pool: Records  # the transfers of all heaps
    used: Ints  # [TRANSFERS] and [ARCS]: how much of `pool` and of `arcs` is in use
    arc_table: Int32s  # a hash table from (p, q) to the arc's position in p's list; -1 if free
    multiplier: int  # the hash of (p, q) is p * multiplier + q


@kernel
def build_graph(entries: Records, choice: Ints, options: int) -> Graph:
    """Return the residual graph of the current flows."""
    # List the entries with a flow first, without a branch that would often be mispredicted.
    sources, source_count, transfer_count = np.empty(len(entries) + 1, np.uint32), 0, 0
    for source, entry in enumerate(entries):
        sources[as_index(source_count)] = source
        source_count += entry.flow > 0
        transfer_count += (entry.flow > 0) * (entry.stop - entry.start - 1)
    pool_size = max(transfer_count, len(entries)) + SPARE_TRANSFERS_PER_ENTRY * len(entries) + 1
    # Each arc is in two lists. A full list moves to twice the space, so with its abandoned
    # copies it takes at most four times its length.
    arcs = np.empty(2 * (4 * min(pool_size, options**2) + MIN_LIST_CAPACITY * options), ARC)
    slots = 2
    while slots < min(2 * pool_size, options**2):
        slots *= 2
    multiplier = options if slots >= options**2 else HASH_MULTIPLIER  # if all fit, none collide
    nodes, pool = np.zeros(2 * options, NODE), np.empty(pool_size, TRANSFER)
    used, arc_table = np.array([1, 0]), np.full(slots, -1, np.int32)
    graph = Graph(entries, choice, nodes, arcs, pool, used, arc_table, multiplier)
    for i in range(source_count):
        _add_transfers(graph, sources[i])
    return graph


@inlined
def is_pool_full(graph: Graph) -> bool:
    """Return whether a transfer did not fit in the pool. The graph must then be rebuilt."""
    return graph.used[TRANSFERS] > len(graph.pool)


@inlined
def move_containers(graph: Graph, source: int, target: int, amount: int) -> int:
    """Move containers between two entries of one task. Return the number of transfers added."""
    old, new = graph.entries[source], graph.entries[target]
    old.flow -= amount
    new.flow += amount
    if new.task >= 0:
        graph.choice[new.task] = new.option
    if old.flow == 0:
        _remove_transfers(graph, source)
    if new.flow != amount:
        return 0
    _add_transfers(graph, target)
    return new.stop - new.start - 1


@inlined
def _add_transfers(graph: Graph, source: int) -> None:
    """Add the transfers from an entry that holds containers to each other entry of its task."""
    entry, new = graph.entries[source], graph.used[TRANSFERS]
    graph.used[TRANSFERS] += entry.stop - entry.start - 1
    if is_pool_full(graph):
        return
    option, cost = entry.option, entry.cost
    for other in range(entry.start, entry.stop - 1):
        target = other + (other >= source)  # skips the source, without a branch
        target_entry, transfer = graph.entries[as_index(target)], graph.pool[as_index(new)]
        transfer.cost, transfer.child = target_entry.cost - cost, 0
        transfer.source, transfer.target = source, target
        arc = graph.arcs[_find_or_add_arc(graph, option, target_entry.option)]
        arc.link = _merge_heaps(graph.pool, as_int64(arc.link), new, 0)
        arc.length = fast_min(arc.length, transfer.cost)
        new += 1


@inlined
def _remove_transfers(graph: Graph, source: int) -> None:
    """Remove an emptied entry's transfers from the roots of their heaps. Deeper ones go stale."""
    entries, pool, entry = graph.entries, graph.pool, graph.entries[source]
    for other in range(entry.start, entry.stop - 1):
        target_entry = entries[as_index(other + (other >= source))]
        arc = graph.arcs[_find_or_add_arc(graph, entry.option, target_entry.option)]
        if pool[arc.link].source == source:
            while arc.link and entries[pool[arc.link].source].flow == 0:
                arc.link = _pop_heap(pool, arc.link)
            arc.length = pool[arc.link].cost if arc.link else np.inf


@inlined
def _find_or_add_arc(graph: Graph, p: int, q: int) -> int:
    """Return the index in `arcs` of the arc from p to q, which is created if it is missing."""
    node, table = graph.nodes[p], graph.arc_table
    slot, mask = p * graph.multiplier + q, len(table) - 1
    while table[as_index(slot & mask)] >= 0:
        position = table[as_index(slot & mask)]
        if position < node.degree and graph.arcs[as_index(node.first_arc + position)].head == q:
            return as_index(node.first_arc + position)
        slot += PROBE_STEP
    table[slot & mask] = node.degree
    _append_arc(graph, len(graph.nodes) // 2 + q, p, as_int64(node.degree))
    return _append_arc(graph, as_int64(p), q, as_int64(0))


@inlined
def _append_arc(graph: Graph, owner: int, head: int, link: int) -> int:
    """Append an arc to the dynamic array of node `owner`, and return its index in `graph.arcs`."""
    node, arcs = graph.nodes[owner], graph.arcs
    if node.degree == node.capacity:  # move the list to twice the space
        for i in range(as_int64(node.degree)):
            arcs[graph.used[ARCS] + i] = arcs[node.first_arc + i]
        node.first_arc, node.capacity = graph.used[ARCS], max(2 * node.degree, MIN_LIST_CAPACITY)
        graph.used[ARCS] += node.capacity
    index = as_index(node.first_arc + node.degree)
    arcs[index].length, arcs[index].head, arcs[index].link = np.inf, head, link
    node.degree += 1
    return index


@inlined
def _merge_heaps(pool: Records, a: int, b: int, sibling: int) -> int:
    """Join two heaps, of which `a` may be empty. Return the new root, which gets this `sibling`."""
    root_a, root_b = pool[as_index(a)], pool[as_index(b)]
    if a == 0:
        root_b.sibling = sibling
        return b
    b_wins = root_b.cost <= root_a.cost  # so ties form a chain, which is quick to pop
    # Both records are written either way, so that no address depends on the comparison.
    child_a, child_b = root_a.child, root_b.child
    root_a.child, root_a.sibling = select(b_wins, child_a, b), select(b_wins, child_b, sibling)
    root_b.child, root_b.sibling = select(b_wins, a, child_b), select(b_wins, sibling, child_a)
    return select(b_wins, b, a)


@inlined
def _pop_heap(pool: Records, root: int) -> int:
    """Drop the root and return the new one: merge its children in pairs, then merge the pairs."""
    pairs, child = 0, as_int64(pool[root].child)
    while child:
        first, second = child, as_int64(pool[child].sibling)
        child = pool[second].sibling if second else 0
        a, b = (first, second) if second else (0, first)
        pairs = _merge_heaps(pool, a, b, pairs)
    new_root = 0
    while pairs:
        following = pool[as_index(pairs)].sibling
        new_root = _merge_heaps(pool, new_root, pairs, 0)
        pairs = following
    return new_root
