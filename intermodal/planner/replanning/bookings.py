"""The changes to a saved plan's bookings: their fees in the option table, and their list.

A *lot* is the containers of one order that were booked on the same route. The option table of a
re-plan has a row for each lot, whose options all carry the fee except the one that it is on.
"""

from collections import Counter, defaultdict
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from intermodal.constrained.lexicographic import check_feasible
from intermodal.constrained.option_table import Flows, OptionTable, Values
from intermodal.planner.model.freight import NONE
from intermodal.planner.model.options import Formulation
from intermodal.problem import Ints

PLAN_COLUMNS = ["order", "train", "containers", "cost"]
ACTIONS = ["cancel", "move", "book"]  # in this order, so that wagons are freed first


def add_rebooking_fees(table: OptionTable, booked: Flows, fee: float) -> Formulation:
    """Reformulate `table` with a row for each lot, the fees, and the fewest moves as a tie-break.

    An order with a surplus gets a dummy train, with a wagon for each container to cancel. That
    train is better than any other option of the order's lots, and takes up no limit. So it is full
    in every plan that no single move can improve.
    """
    check_feasible(table)  # before the reformulation, so that an error names orders
    lots, surplus = _divide_into_lots(table, booked)
    lot_table, order, saved = _build_lot_table(table, lots, fee)
    train_count, dummy_count = len(table.wagons), len(surplus)
    if surplus:
        rows, values = np.flatnonzero(np.isin(order, [*surplus])), [0] * len(lot_table.objectives)
        values[table.main] = 2 * lot_table.objectives[table.main].min(initial=0) - 1
        wagons, train = np.array([*surplus.values()]), np.searchsorted([*surplus], order[rows])
        lot_table = lot_table.with_trains(["cancelled"] * dummy_count, wagons, rows, train, values)

    def decode_pairs(row: Ints, route: Ints) -> tuple[Ints, Ints]:
        is_cancelled = (train_count < route) & (route <= train_count + dummy_count)
        return order[row], np.where(is_cancelled, NONE, route - dummy_count * (route > train_count))

    start = saved._replace(route=saved.route + dummy_count * (saved.route > train_count))
    return Formulation(lot_table, decode_pairs, start)


def _divide_into_lots(table: OptionTable, booked: Flows) -> tuple[Flows, dict[int, int]]:
    """Return each lot's order, route and containers, and the containers to cancel by order.

    The route is NONE for new containers, and for those whose train the input lacks. Only an order
    that has shrunk and has several lots leaves a choice of which containers to cancel.
    """
    counts, lots, surplus = defaultdict[int, Counter[int]](Counter), [], {}
    for order, route, count in np.transpose(booked).tolist():
        counts[order][route] += count
    for order in np.flatnonzero(table.containers).tolist():
        by_route = counts[order]
        if (excess := by_route.total() - int(table.containers[order])) <= 0:
            by_route[NONE] -= excess
        elif len(by_route) == 1:
            by_route[next(iter(by_route))] -= excess
        elif not table.whole[order]:
            surplus[order] = excess
        lots += [(order, route, count) for route, count in by_route.items() if count]
    return Flows(*np.array(lots, np.int64).reshape(-1, 3).T.copy()), surplus


def _build_lot_table(
    table: OptionTable, lots: Flows, fee: float
) -> tuple[OptionTable, Ints, Flows]:
    """Return the table of lots, the order of each of its rows, and the saved plan in those rows.

    A whole order is one row, even if the saved plan split it. It then pays the fee for the share
    of its containers that move. A container whose train the input lacks always pays the fee, which
    matters only against cancelling it.
    """
    starts_row = (np.diff(lots.row, prepend=-1) > 0) | ~table.whole[lots.row]
    order, saved = lots.row[starts_row], lots._replace(row=starts_row.cumsum() - 1)
    containers = np.where(table.whole[order], table.containers[order], lots.amount[starts_row])
    lot_table, _ = table.take_rows(order)

    booked = lot_table.find_options(saved.row, saved.route)
    share = np.minimum(saved.amount / containers[saved.row], 1)
    moved: Values = np.ones(len(lot_table.route), np.float64 if table.whole.any() else np.int8)
    moved[booked[booked >= 0]] = 1 - share[booked >= 0]
    objectives = list(lot_table.objectives)
    objectives.insert(table.main + 1, moved)
    objectives[table.main] += fee * moved
    return replace(lot_table, containers=containers, objectives=objectives), order, saved


def diff_bookings(before: pd.DataFrame, after: pd.DataFrame) -> pd.DataFrame:
    """List what to cancel, move and book between the rows of two plans, with each change in cost.

    A saved cost has six decimals, so a smaller change counts as 0.

    >>> before = pd.DataFrame([{"name": "A", "train": "T1", "containers": 3, "cost": 1333.333333}])
    >>> diff_bookings(before, before.assign(train="T2", cost=4000 / 3))["cost_change"].tolist()
    [0.0]
    """
    (old, old_costs), (new, new_costs), rows = _group_bookings(before), _group_bookings(after), []
    for order in new | old:
        removed, added = old[order] - new[order], new[order] - old[order]
        while removed or added:
            action = "move" if removed and added else "cancel" if removed else "book"
            source, target = next(reversed(removed), None), next(reversed(added), None)
            count = min(filter(None, [removed[source], added[target]]))
            old_cost, new_cost = count * old_costs[order, source], count * new_costs[order, target]
            is_equal = abs(new_cost - old_cost) <= 1e-6 * min(abs(old_cost), 1)
            cost_change = 0 if is_equal else new_cost - old_cost
            rows.append((action, order, count, source, target, cost_change))
            removed, added = removed - Counter({source: count}), added - Counter({target: count})
    rows.sort(key=lambda row: ACTIONS.index(row[0]))
    columns = ["action", "order", "containers", "from", "to", "cost_change"]
    return pd.DataFrame(rows, columns=columns).astype({"containers": int, "cost_change": float})


def _group_bookings(rows: pd.DataFrame) -> tuple[dict[str, Counter[Any]], dict[Any, float]]:
    """Return each order's containers by train, and the cost of one container by order and train."""
    containers, costs = defaultdict[str, Counter[Any]](Counter), defaultdict[Any, float](float)
    for order, train, count, cost in rows[["name", *PLAN_COLUMNS[1:]]].to_numpy().tolist():
        containers[order][train] += count
        costs[order, train] += cost
    for order, train in costs:
        costs[order, train] /= containers[order][train]
    return containers, costs
