"""The synthetic instance family `lifelike`: one week of orders, daily trains and time windows.

A lane joins a port to an inland terminal, and has one train a day. Unlike in the paper's
generator, a train suits only the orders near both of its ends, time windows close most options,
and the trains of one lane have equal prices. All parameters here are invented.
"""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from intermodal._utils.errors import check_integer
from intermodal.generator import create_random_state
from intermodal.problem import Floats, Ints, Problem, make_read_only

RATE_CARD = {
    "road_per_km": 1.35,
    "drayage_per_km": 1.75,
    "handling": 65.0,
    "road_speed_kmh": 60.0,
    "terminal_hours": 2.0,
}
DAYS = 5  # each lane has a train on each of them
START = pd.Timestamp("2027-03-01")  # a Monday; times are in hours from then
# Two opposite corners of the area of the ports, and of the inland terminals, in degrees.
COAST, INLAND = [(51.0, 2.5), (54.0, 11.0)], [(44.0, 4.5), (47.0, 15.0)]
RAIL_PER_KM = 0.48, 0.66  # the range of a lane's rate: about a third to a half of road's
RAIL_SPEED_KMH = 48
TOWN_SPREAD = 0.45  # degrees, about 50 km: the standard deviation of a town from its terminal
# A train's capacity per wagon. An average container is 1.67 TEU and 19 tonnes, so both bind.
TEU_PER_WAGON, TONNES_PER_WAGON = 1.55, 17.5
ROAD_DETOUR = 1.25  # road distance over the great circle, as in the planner's own estimate
EARTH_DIAMETER_KM = 12742

Columns = dict[str, np.ndarray]  # of a planner's table, with places as indices and times in hours


class Week(NamedTuple):
    """One instance, as arrays for the solvers and as tables for the planner."""

    cost: Floats  # for one container of each order, with road in column 0
    latest_start: Floats  # [order, option]: a later truck would deliver late, or miss the train
    ready: Floats
    wagons: Ints
    containers: Ints
    limits: dict[str, tuple[Floats, Floats]]  # each container's usage, each train's capacity
    tables: dict[str, pd.DataFrame]  # the same instance as the planner's input


def lifelike(n: int, t: int, seed: int = 0) -> Problem:
    """Generate a week of single-container orders, with wagons for about 60 % of them.

    Parameters
    ----------
    n, t
        The numbers of orders and trains.
    seed
        The instance depends only on `n`, `t` and `seed`.

    Examples
    --------
    >>> lifelike(200, 20)  # doctest: +ELLIPSIS
    Problem(200 tasks, 20 trains, ... wagons)
    """
    instance = generate_lifelike_week(n, t, seed)
    return Problem(make_read_only(instance.cost), instance.wagons)


def generate_lifelike_week(
    n: int,
    t: int,
    seed: int = 0,
    *,
    max_containers: int = 1,
    capacity_ratio: float = 0.6,
    loads: bool = False,
) -> Week:
    """Generate `n` orders of 1 to `max_containers` containers, and `t` trains.

    `capacity_ratio` is the ratio of wagons to containers.
    With `loads`, containers have a length and a weight, and trains have limits on both.
    """
    n, t = check_integer("n", n), check_integer("t", t, minimum=1)
    random = create_random_state(seed, n, t)
    terminals, trains = _generate_trains(random, t)
    towns, orders = _generate_orders(random, n, max_containers, terminals)
    share = random.uniform(0.5, 1.5, t)  # of the wagons, relative to the other trains
    capacity = capacity_ratio * orders["containers"].sum() * share / share.sum()
    wagons = np.ceil(capacity - 0.5).clip(1).astype(np.int64)

    limits = {}
    if loads:  # 2/3 of the containers are 2 TEU and 10 to 30 t, the others 1 TEU and 8 to 26 t
        teu = np.where(random.rand(n) < 2 / 3, 2.0, 1.0)
        tonnes = np.rint(random.uniform(6 + 2 * teu, 22 + 4 * teu))
        limits["teu"] = teu, np.ceil(TEU_PER_WAGON * wagons)
        limits["tonnes"] = tonnes, np.ceil(TONNES_PER_WAGON * wagons)
    for name, limit in limits.items():
        orders[name], trains[f"max_{name}"] = limit
    tables = create_tables(orders, trains, towns, terminals)
    tables["trains"].insert(3, "wagons", wagons)
    cost, latest_start = _evaluate_options(orders, trains, towns, terminals)
    return Week(cost, latest_start, orders["ready"], wagons, orders["containers"], limits, tables)


def _generate_trains(random: np.random.RandomState, t: int) -> tuple[Floats, Columns]:
    """Return terminal coordinates (ports in the first half) and a daily train on each lane."""
    lane_count = math.ceil(t / DAYS)
    port_count = max(2, math.ceil(math.sqrt(lane_count)))  # each lane is a distinct pair
    areas = [random.uniform(low, high, (port_count, 2)) for low, high in (COAST, INLAND)]
    terminals = np.vstack(areas).round(3)
    lane, day = np.divmod(np.arange(t), DAYS)
    pairs = random.choice(port_count**2, lane_count, replace=False)
    port, inland = np.divmod(pairs[lane], port_count)
    trains = {"origin": port, "destination": port_count + inland}
    km = compute_road_km(terminals[port], terminals[port_count + inland])
    trains["price"] = np.rint(km * random.uniform(*RAIL_PER_KM, lane_count)[lane])
    trains["departure"] = 24.0 * day + random.randint(17, 24, lane_count)[lane]
    trains["arrival"] = trains["departure"] + np.rint(km / RAIL_SPEED_KMH)
    return terminals, trains


def _generate_orders(
    random: np.random.RandomState, n: int, max_containers: int, terminals: Floats
) -> tuple[Floats, Columns]:
    """Return town coordinates, and orders from towns near ports to towns near inland terminals."""
    port_count = len(terminals) // 2
    town_count = int(np.clip(n // 4, 20, 2500))  # per side: about four orders each
    terminal_weights = random.uniform(0.3, 1, (2, port_count))  # of towns served
    nearest_terminal = [
        side * port_count + random.choice(port_count, town_count, p=weights / weights.sum())
        for side, weights in enumerate(terminal_weights)
    ]
    offsets = random.normal(0, TOWN_SPREAD, (2 * town_count, 2))
    towns = terminals[np.concatenate(nearest_terminal)] + offsets
    origin, destination = random.randint(0, town_count, (2, n))
    ready = 24.0 * random.randint(0, DAYS, n) + random.randint(0, 17, n) + 0.5
    due = ready + 12 * random.randint(5, 11, n)  # two and a half to five days later
    containers = random.randint(1, max_containers + 1, n).astype(np.int64)
    orders = {"origin": origin, "destination": town_count + destination, "containers": containers}
    return towns.round(3), orders | {"ready": ready, "due": due}


def _evaluate_options(
    orders: Columns, trains: Columns, towns: Floats, terminals: Floats
) -> tuple[Floats, Floats]:
    """Return `Week.cost`, which is inf outside an order's time window, and `Week.latest_start`."""
    km = compute_road_km(towns[:, None], terminals)
    first_km, last_km = (km[:, trains[end]][orders[end]] for end in ("origin", "destination"))
    road_km = compute_road_km(towns[orders["origin"]], towns[orders["destination"]])
    rail_cost = RATE_CARD["drayage_per_km"] * (first_km + last_km) + RATE_CARD["handling"]
    rail_cost += trains["price"]

    speed, dwell = RATE_CARD["road_speed_kmh"], RATE_CARD["terminal_hours"]
    rail_start = trains["departure"] - dwell - first_km / speed
    is_late = trains["arrival"] + dwell + last_km / speed > orders["due"][:, None]
    rail_cost[is_late | (rail_start < orders["ready"][:, None])] = np.inf
    # Rounding to cents hides the last bits of sines and cosines, which differ between machines.
    cost = np.c_[RATE_CARD["road_per_km"] * road_km, rail_cost].round(2)
    return np.ascontiguousarray(cost), np.c_[orders["due"] - road_km / speed, rail_start]


def create_tables(
    orders: Columns, trains: Columns, towns: Floats, terminals: Floats
) -> dict[str, pd.DataFrame]:
    """Return the planner's input, given the coordinates of the `towns` and `terminals`."""
    town_names = create_names("Town", len(towns))
    terminal_names = create_names("Terminal", len(terminals))
    tables = {}
    for kind, columns, names in ("order", orders, town_names), ("train", trains, terminal_names):
        table = pd.DataFrame({kind: create_names(kind.title(), len(columns["origin"]))} | columns)
        for name in "origin", "destination":
            table[name] = np.take(names, columns[name])
        for name in table.filter(["ready", "due", "departure", "arrival"]):
            table[name] = START + pd.to_timedelta(columns[name], unit="h")
        tables[f"{kind}s"] = table
    tables["places"] = pd.DataFrame(np.r_[towns, terminals], columns=["latitude", "longitude"])
    tables["places"].insert(0, "place", town_names + terminal_names)
    return tables | {"rates": pd.DataFrame(RATE_CARD.items(), columns=["rate", "value"])}


def compute_road_km(a: Floats, b: Floats) -> Floats:
    """Estimate the road distance between (latitude, longitude) arrays by the haversine formula."""
    a, b = np.radians(a), np.radians(b)
    north, east = np.moveaxis(np.sin((a - b) / 2) ** 2, -1, 0)
    half_angle = np.arcsin(np.sqrt(north + np.cos(a[..., 0]) * np.cos(b[..., 0]) * east))
    return ROAD_DETOUR * EARTH_DIAMETER_KM * half_angle


def create_names(kind: str, count: int) -> list[str]:
    """Return the names "`kind` 1" to "`kind` `count`"."""
    return [f"{kind} {k}" for k in range(1, count + 1)]
