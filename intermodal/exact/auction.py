"""Guess the prices by the auction algorithm with epsilon-scaling.

A task bids for its best train what that is worth to it over its second best option, plus an
increment, epsilon. A full train drops its lowest bid. Each phase has a smaller epsilon than the
last. Bids are multiples of epsilon, called *levels*, so a train keeps them in buckets and needs no
heap, and tied trains end at equal prices.

Invariant, within a phase: no train holds more bids than wagons, prices only rise, and a full
train's price is its lowest bid. So each task is within epsilon of its best option.
"""

from typing import Any, NamedTuple

import numpy as np

from intermodal._utils.jit import as_index, inlined, kernel
from intermodal._utils.simd import fast_min, select, trailing_zeros
from intermodal.exact.estimates import estimate_median_saving
from intermodal.exact.rows import (
    MAX_SHORT_ROW_LENGTH,
    SPARSE_BELOW_SHARE,
    CostRows,
    find_cheapest_cell,
    find_min_priced_cost,
    get_row,
    pad_prices,
    prune_rows,
)
from intermodal.problem import ROAD, Floats, Int32s, Ints, Records

# Bidding. The *scale* is a task's typical saving on road.
MAX_BIDS = 32  # in a phase, for each task and train; the auction stops beyond this
BATCH = 16  # tasks that choose at the same prices, so that the processor can overlap their work
BUCKETS = 32  # a bid is fewer levels than this above the price; a power of 2, for a cheap modulo
MAX_PRICE_IN_SCALES = 16  # above this a task stops bidding, as the problem may be infeasible

# Scaling. A large epsilon needs few bids, and each phase leaves the next little to correct.
FIRST_EPSILONS_PER_SCALE = 8
EPSILON_DIVISOR = 4
MAX_PHASES = 14  # epsilon is then two billionths of the scale: fine enough for a guess

# Where the optimal prices usually lie, in epsilons from the prices at the end of a phase.
RANGE_BELOW = 2  # the next phase starts so far below,
RANGE_BELOW_IF_UNFILLED = 32  # or so far, if the price was high enough to leave wagons empty,
RANGE_ABOVE = 1  # and is expected to end at most so far above
OVERSHOOT = 0.75  # bids include an epsilon, so prices end about this much too high,
TYPICAL_ERROR = 2.5  # give or take this much

# Stopping. Shortest paths are faster than another phase once bidders have so few trains left.
MIN_TRAINS_PER_BIDDER = 10
# If two phases prune so little that this share of the cells remains, the rest are ties,
TIED_SHARE = 0.8
FIRST_PHASE_TO_SHOW_TIES = 3  # except in the first, coarse phases,
MIN_EPSILONS_BETWEEN_TRAINS = 16  # or while epsilon is too coarse to tell a task's trains apart

# The bids of one level on one train form a linked list, their bucket. Index 0 stands for "none".
BID = np.dtype([("amount", "i8"), ("task", "u4"), ("next", "u4")])
# A train's price has risen by `level` in this phase. Bit i of `occupied` says whether it holds bids
# at i levels above that.
TRAIN = np.dtype([("level", "i8"), ("occupied", "i8"), ("free_wagons", "i8")])


class Phase(NamedTuple):
    """The state of one phase of the auction."""

    prices: Floats
    epsilon: float
    scale: float
    trains: Records
    buckets: Int32s  # [train, level % BUCKETS]: the first bid in the bucket
    bids: Records  # in the order of bidding. Those still to be made are the queue of tasks.
    unassigned: Ints  # each task's containers that are neither on a train nor on road
    batch: Ints  # [i]: the option and the level that the batch's i-th task has chosen


def run_auction(rows: CostRows, counts: Ints, wagons: Ints) -> tuple[Floats, float]:
    """Return approximate prices, and their typical error, or 0 if that is unknown."""
    prices = np.array([pad_prices(np.zeros(len(wagons)))] * 3)
    low, high, guess = prices[0], prices[1], prices[2, 1 : rows.options]
    scale = estimate_median_saving(rows, True)
    epsilon = scale / FIRST_EPSILONS_PER_SCALE
    candidates = previous = rows  # the cells that are bid for in this phase, and in the last
    has_long_dense_rows = not len(rows.start) and rows.options > MAX_SHORT_ROW_LENGTH
    for phase in range(MAX_PHASES):
        if not 0 < epsilon < np.inf:
            break
        is_mostly_kept = len(candidates.cost) >= SPARSE_BELOW_SHARE * len(rows.cost)
        cells = rows if is_mostly_kept and has_long_dense_rows else candidates
        finished, bidders = _run_phase(cells, counts, wagons, prices, epsilon, scale)
        if not finished:
            break
        has_few_trains = len(candidates.cost) - rows.tasks <= MIN_TRAINS_PER_BIDDER * bidders
        has_stagnated = len(candidates.cost) > TIED_SHARE * len(previous.cost)
        is_tied = phase >= FIRST_PHASE_TO_SHOW_TIES and has_stagnated
        if is_tied:  # unless a very costly road has made epsilon too large to separate the trains
            train_range = estimate_median_saving(rows, False)
            is_tied = train_range == 0 or train_range >= MIN_EPSILONS_BETWEEN_TRAINS * epsilon
        if has_few_trains or is_tied:
            return guess, TYPICAL_ERROR * epsilon
        # Prune the larger set, so that a cell that was dropped too early can return.
        previous, candidates = candidates, prune_rows(previous, low, high)
        epsilon /= EPSILON_DIVISOR
    return guess, 0.0


@kernel
def _run_phase(
    rows: CostRows, counts: Ints, wagons: Ints, prices: Floats, epsilon: float, scale: float
) -> tuple[bool, int]:
    """Bid upwards from the low prices. Then update the rows of `prices`: low, high and the guess.

    Return whether the bidding finished, and the number of bidders: the tasks that have a choice.
    """
    low, high, guess = prices[0], prices[1], prices[2]
    trains, buckets = np.zeros(rows.options, TRAIN), np.empty((rows.options, BUCKETS), np.int32)
    bids = np.empty((MAX_BIDS + 1) * (rows.tasks + rows.options) + BATCH, BID)
    batch = np.empty((BATCH, 2), np.int64)
    phase = Phase(low, epsilon, scale, trains, buckets, bids, counts.copy(), batch)
    bidders = 0
    for task in range(rows.tasks):
        bids[bidders + 1].task = task  # kept only if it is counted, which needs no branch
        bidders += (len(get_row(rows, task)[0]) > 1) & (counts[task] > 0)
    for k in range(1, rows.options):
        trains[k].free_wagons = wagons[k - 1]

    finished = _run_bidding(rows, phase, bidders)
    for k in range(1, rows.options):
        below = RANGE_BELOW_IF_UNFILLED if trains[k].free_wagons else RANGE_BELOW
        guess[k] = max(low[k] - OVERSHOOT * epsilon, 0.0)
        high[k] = low[k] + RANGE_ABOVE * epsilon
        low[k] = max(low[k] - below * epsilon, 0.0)
    return finished, bidders


@inlined
def _run_bidding(rows: CostRows, phase: Phase, bidders: int) -> bool:
    """Let the queued tasks bid, a batch at a time. Return whether the queue ran empty."""
    prices, epsilon, scale, trains, _, bids, unassigned, batch = phase
    front, back = 1, bidders + 1
    while front < back and front <= MAX_BIDS * (rows.tasks + rows.options):
        size = min(back - front, BATCH)
        for i in range(size):
            k, advantage = _find_best_option(rows, bids[front + i].task, prices)
            increment = 1 + int(fast_min(fast_min(advantage, scale) / epsilon, BUCKETS - 2))
            batch[i, 0], batch[i, 1] = k, trains[as_index(k)].level + increment
        for i in range(size):
            k, bid = as_index(batch[i, 0]), bids[front + i]
            bid.amount, unassigned[bid.task] = unassigned[bid.task], 0
            if k == ROAD or prices[k] > MAX_PRICE_IN_SCALES * scale:
                continue
            train, old_level = trains[k], trains[k].level
            # If the batch has raised the price past this bid, it enters as the lowest.
            _add_bid(phase, k, front + i, max(batch[i, 1], old_level))
            while train.free_wagons < 0:
                task, evicted = _drop_lowest_bid(phase, k)
                bids[back].task = task
                back += unassigned[task] == 0  # otherwise it is queued already
                unassigned[task] += evicted
            _raise_to_lowest_bid(train, (train.free_wagons == 0) & (train.occupied != 0))
            prices[k] += (train.level - old_level) * epsilon
        front += size
    return front == back


@inlined
def _find_best_option(rows: CostRows, task: int, prices: Floats) -> tuple[int, float]:
    """Return the task's cheapest option at `prices`, and its margin over the second cheapest."""
    costs, options = get_row(rows, task)
    index, best, second = 0, np.inf, np.inf
    if not len(rows.start) and rows.options > MAX_SHORT_ROW_LENGTH:
        # Three vector passes, of which the last excludes the best option.
        index = find_cheapest_cell(rows, task, prices)
        price = prices[index]
        best, prices[index] = costs[index] + price, np.inf
        second, prices[index] = find_min_priced_cost(rows, task, prices), price
    else:
        for i in range(len(costs)):
            value = costs[i] + prices[as_index(options[i])]
            second = fast_min(second, -fast_min(-best, -value))
            index, best = select(value < best, i, index), fast_min(best, value)
    return options[index], second - best if best < np.inf else 0.0


@inlined
def _add_bid(phase: Phase, k: int, index: int, level: int) -> None:
    """Put the bid at `index` into train k's bucket for `level`."""
    train, bid = phase.trains[k], phase.bids[index]
    bucket, bit = level & (BUCKETS - 1), 1 << (level - train.level)
    bid.next = select(train.occupied & bit != 0, phase.buckets[k, bucket], 0)
    phase.buckets[k, bucket] = index
    train.occupied |= bit
    train.free_wagons -= bid.amount


@inlined
def _drop_lowest_bid(phase: Phase, k: int) -> tuple[int, int]:
    """Take containers of the lowest bid off the overfull train k. Return their task and number."""
    train = phase.trains[k]
    _raise_to_lowest_bid(train, train.free_wagons < 0)
    bucket = train.level & (BUCKETS - 1)
    bid = phase.bids[as_index(phase.buckets[k, bucket])]
    evicted = min(bid.amount, -train.free_wagons)
    bid.amount -= evicted
    train.free_wagons += evicted
    if bid.amount == 0:
        phase.buckets[k, bucket] = bid.next
        train.occupied ^= bid.next == 0  # clears bit 0 if the bucket is now empty
    return bid.task, evicted


@inlined
def _raise_to_lowest_bid(train: Any, is_full: bool) -> None:
    """Raise the price level of a `train` that `is_full` to that of its lowest bid."""
    rise = select(is_full, trailing_zeros(train.occupied), 0)
    train.level += rise
    train.occupied >>= rise
