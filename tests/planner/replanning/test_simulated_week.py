"""A week of new orders, delays and cancellations, planned again every few hours.

The simulation keeps its own record of which trucks have left, and HiGHS plans the rest.
"""

import random
from collections import Counter
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from helpers.networks import (
    HOUR,
    MONDAY,
    RATES,
    compute_reference_matrices,
    generate_random_network,
)
from scipy.optimize import LinearConstraint, milp

import intermodal as im

FEE = 60
pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::UserWarning")]


def generate_week(seed, loads):
    """The orders and trains of seven random days, between the same places."""
    days = [generate_random_network(100 * seed + day, 6, 3, 4) for day in range(7)]
    tables = dict(days[0])
    for table, name, times in (
        ("orders", "order", ["ready", "due"]),
        ("trains", "train", ["departure", "arrival"]),
    ):
        for day, day_tables in enumerate(days):
            day_tables[table][times] += 24 * day * HOUR
            day_tables[table][name] += f"-{day}"
        tables[table] = pd.concat([day_tables[table] for day_tables in days], ignore_index=True)
    tables["orders"]["due"] += 12 * HOUR
    tables["trains"]["wagons"] += 1
    rng = np.random.RandomState(seed)
    tables["orders"]["tonnes"] = rng.randint(5, 30, len(tables["orders"]))
    tables["trains"]["max_tonnes"] = tables["trains"]["wagons"] * (17 if loads else 99)
    return tables


def solve_remainder(tables, now, started, pending):
    """Return the fewest late and the least cost with fees. y <= min(x, booked) stay booked."""
    orders, trains = tables["orders"], tables["trains"]
    rules, routes = compute_reference_matrices(tables, now), ["road", *trains["train"]]
    counts = rules.counts - [sum(x.count for x in started if x.order == j) for j in orders["order"]]
    wagons = rules.wagons - [sum(x.count for x in started if x.train == k) for k in routes[1:]]
    tonnes = trains["max_tonnes"] - [
        sum(x.count * x.tonnes for x in started if x.train == k) for k in routes[1:]
    ]
    row, route = np.nonzero(rules.cost < np.inf)
    booked = [pending[orders["order"].iloc[j], routes[k]] for j, k in zip(row, route, strict=True)]
    of_order, on_train = row == np.c_[: len(orders)], route == np.c_[1 : len(routes)]
    eye, zeros = np.eye(len(row)), np.zeros(len(row))

    def constrain_flows(matrix, low, high):
        return LinearConstraint(np.c_[matrix, 0 * matrix], low, high)

    constraints = [
        constrain_flows(of_order, counts, counts),
        constrain_flows(on_train, 0, wagons),
        constrain_flows(on_train * orders["tonnes"].to_numpy()[row], 0, tonnes),
        LinearConstraint(np.c_[-eye, eye], ub=0),
    ]
    options = {
        "bounds": (0, np.r_[zeros + np.inf, booked]),
        "integrality": 1,
        "options": {"mip_rel_gap": 0},
    }
    late, optima = np.r_[rules.late[row, route], zeros], []
    for objective in late, np.r_[rules.cost[row, route], zeros - FEE]:
        optima.append(round(milp(objective, constraints=constraints, **options).fun))
        constraints.append(LinearConstraint(objective, ub=optima[-1] + 0.1))
    return optima[0], optima[1] + FEE * pending.total()


def list_pending_journeys(plan, tables):
    """The rows that had not started, each with the time at which its truck must leave."""
    km = {(a, b): km for a, b, km in tables["distances"].itertuples(index=False)}
    trains = tables["trains"].set_index("train")
    for row in plan.assignments[~plan.assignments["has_started"]].itertuples():
        leaves = row.departure
        if row.train != "road":
            ends = row.origin, trains.loc[row.train, "origin"]
            distance = km.get(ends, km.get(ends[::-1], 0))
            leaves -= (RATES["terminal_hours"] + distance / RATES["road_speed_kmh"]) * HOUR
        yield SimpleNamespace(
            order=row.order,
            train=row.train,
            count=row.containers,
            cost=row.cost,
            tonnes=int(row.tonnes),
            leaves=leaves,
        )


@pytest.mark.parametrize(("seed", "loads"), [(0, False), (1, False), (2, True), (3, True)])
def test_a_week_of_replanning(seed, loads, tmp_path):
    tables, rng, events = generate_week(seed, loads), random.Random(seed), Counter()
    orders, trains = tables["orders"], tables["trains"]
    started, planned, previous, withdrawn = [], [], None, set()
    for step in range(24):
        now = MONDAY + 7 * step * HOUR
        started += [x for x in planned if x.leaves <= now]
        planned = [x for x in planned if x.leaves > now]

        upcoming = trains.index[trains["departure"].between(now + HOUR, now + 30 * HOUR)].tolist()
        for train in rng.sample(upcoming, min(len(upcoming), 1)):
            name = trains.loc[train, "train"]
            if rng.random() < 0.3:
                if all(x.train != name for x in started):  # the reference has no diversions
                    trains = trains.drop(train)
            else:
                trains.loc[train, ["departure", "arrival"]] += rng.randint(1, 9) * HOUR
        # Some dispatchers delete the trains that have left, and the orders that are on their way.
        listed = trains[trains["departure"] > now] if seed % 2 else trains
        for order in orders.itertuples():
            order_journeys = [x for x in started if x.order == order.order]
            if sum(x.count for x in order_journeys) == order.containers and rng.random() < 0.2:
                withdrawn.add(order.order)
        announced = orders[(orders["ready"] < now + 30 * HOUR) & ~orders["order"].isin(withdrawn)]
        today = tables | {"orders": announced, "trains": listed}

        earlier = {"previous": previous, "rebooking_fee": FEE} if previous else {}
        plan = im.plan_freight(today, now=now, **earlier)
        rows, kept = plan.assignments, [x for x in started if x.order not in withdrawn]
        stayed = rows[rows["has_started"]][["order", "train", "containers", "cost"]]
        assert sorted(stayed.itertuples(index=False, name=None)) == sorted(
            (x.order, x.train, x.count, x.cost) for x in kept
        )
        pending = Counter()
        for x in planned:
            pending[x.order, x.train] += x.count * (x.order not in withdrawn)
        planned = list(list_pending_journeys(plan, today))
        assert all(x.leaves >= now for x in planned)
        for train in trains[trains["departure"] > now].itertuples():
            on_board = [x for x in started + planned if x.train == train.train]
            assert sum(x.count for x in on_board) <= train.wagons
            assert sum(x.count * x.tonnes for x in on_board) <= train.max_tonnes

        pending_rows = rows[~rows["has_started"]]
        actual = (
            pending_rows["containers"][pending_rows["late"]].sum(),
            plan.objective - sum(x.cost for x in kept),
        )
        assert actual == solve_remainder(today, now, started, pending) and plan.optimal
        events["moved"] += plan.to_dict()["rebooked_containers"]
        previous = tmp_path / f"plan{step}.csv"
        plan.save(previous)
    assert events["moved"] and withdrawn and len(started) > 10
