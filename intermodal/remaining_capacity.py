"""The remaining capacity under each load limit, for methods that assign one task at a time.

Invariant: `capacity` is each train's limit minus its current load.
"""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from intermodal._utils.jit import inlined
from intermodal.problem import LOAD_TOLERANCE, Floats, Limit

NO_TASK = -1  # in place of a task, it stands for an empty wagon


class RemainingCapacity(NamedTuple):
    demand: Floats  # [task, train, limit]; one train stands for all if they do not differ
    capacity: Floats  # [option, limit]; inf for road


def create_remaining_capacity(
    limits: Collection[Limit], tasks: int, trains: int
) -> RemainingCapacity:
    """Return the capacities of empty trains, with half of LOAD_TOLERANCE left for rounding."""
    columns = trains if any(limit.takes.ndim == 2 for limit in limits) else 1
    demand = np.zeros((tasks, max(columns, 1), len(limits)))
    capacity = np.full((trains + 1, len(limits)), np.inf)
    for i, limit in enumerate(limits):
        demand[:, :columns, i] = limit.takes if limit.takes.ndim == 2 else limit.takes[:, None]
        capacity[1:, i] = limit.holds * (1 + LOAD_TOLERANCE / 2)
    return RemainingCapacity(demand, capacity)


@inlined
def get_demand(remaining: RemainingCapacity, task: int, option: int, limit: int) -> float:
    """Return how much of `limit` one container of `task` uses on `option`."""
    train = min(option, remaining.demand.shape[1]) - 1
    return remaining.demand[task, train, limit] if task != NO_TASK else 0.0


@inlined
def has_capacity(remaining: RemainingCapacity, option: int, added: int, removed: int) -> bool:
    """Return whether `option` satisfies its limits if one task is `added` and one `removed`."""
    for i in range(remaining.capacity.shape[1]):
        increase = get_demand(remaining, added, option, i)
        increase -= get_demand(remaining, removed, option, i)
        if increase > max(remaining.capacity[option, i], 0.0):
            return False
    return True


@inlined
def add_load(remaining: RemainingCapacity, option: int, task: int, containers: int) -> None:
    """Add `containers` of `task` to the load of `option`. A negative number removes them."""
    for i in range(remaining.capacity.shape[1]):
        remaining.capacity[option, i] -= containers * get_demand(remaining, task, option, i)
