"""Invented inputs for the planner: a national timetable, and weeks with charters or hubs.

All the figures here are our own inventions. Only the size of the timetable follows a real one.
"""

import math

import numpy as np
import pandas as pd
from numpy.random import RandomState

from intermodal.generator import create_random_state
from intermodal.problem import Floats, Ints
from intermodal.study import lifelike
from intermodal.study.lifelike import DAYS, Columns, compute_road_km, generate_lifelike_week

Tables = dict[str, pd.DataFrame]

BOUNDING_BOX = (46.0, 3.0), (54.0, 15.0)  # opposite corners of the region, in degrees
HUB_SHARE, HUB_WEIGHT = 0.05, 9  # the hubs' share of the terminals, and their sampling weight
MIN_LANE_KM, MIN_ORDER_KM = 150, 400
TOWNS_PER_TERMINAL, TOWN_SPREAD = 6, 0.25  # the spread is a standard deviation, in degrees
FREE_WAGONS = 2, 12  # the range on one departure: few, so that the cheap trains fill up
MAX_ORDER_SIZE = 12  # containers
TIME_WINDOW_HOURS = 60, 72, 84, 96  # from ready to due

# A chartered train's price is split so that, when full, it costs a tenth more than by the wagon.
FIXED_SHARE, VARIABLE_SHARE = 0.7, 0.4
CHARTERED_CAPACITY = 1.2  # wagons per container, so that some trains should not run
HUBS = {"Hub A": (48.0, 7.5), "Hub B": (48.2, 10.0)}
HOURS_AT_HUB = 5


def generate_national_week(
    order_count: int = 2000, train_count: int = 3000, terminal_count: int = 100, seed: int = 0
) -> Tables:
    """Return a week of daily lanes between terminals, a few of which are hubs."""
    random = create_random_state(seed, order_count, train_count, terminal_count)
    sites = random.uniform(*BOUNDING_BOX, (terminal_count, 2)).round(3)
    weights = np.where(np.arange(terminal_count) < HUB_SHARE * terminal_count, HUB_WEIGHT, 1.0)
    town_terminal = np.repeat(np.arange(terminal_count), TOWNS_PER_TERMINAL)
    towns = (sites[town_terminal] + random.normal(0, TOWN_SPREAD, (len(town_terminal), 2))).round(3)
    orders = _generate_orders(random, order_count, towns, np.sqrt(weights[town_terminal]))
    trains = _generate_trains(random, train_count, sites, weights)
    return lifelike.create_tables(orders, trains, towns, sites)


def generate_week(
    order_count: int,
    train_count: int,
    seed: int = 0,
    *,
    hubs: bool = False,
    charters: bool = False,
    loads: bool = False,
) -> Tables:
    """Return a lifelike week of orders with 1 to 6 containers, with any mix of these features."""
    capacity = {"capacity_ratio": CHARTERED_CAPACITY} if charters else {}
    tables = generate_lifelike_week(
        order_count, train_count, seed, max_containers=6, loads=loads, **capacity
    ).tables
    tables = _add_hubs(tables) if hubs else tables
    return _add_fixed_costs(tables) if charters else tables


def _add_fixed_costs(tables: Tables) -> Tables:
    """Convert most of each train's price to a fixed cost, which is paid only if the train runs."""
    price, wagons = tables["trains"]["price"], tables["trains"]["wagons"]
    costs = {"fixed_cost": FIXED_SHARE * price * wagons, "price": VARIABLE_SHARE * price}
    return tables | {"trains": tables["trains"].assign(**pd.DataFrame(costs).round())}


def _add_hubs(tables: Tables) -> Tables:
    """Split every other lane into two legs at a hub, so that it needs a change of train."""
    lane, dwell = np.arange(len(tables["trains"])) // DAYS, pd.Timedelta(hours=HOURS_AT_HUB)
    split, hub = tables["trains"][lane % 2 == 0], np.array(list(HUBS))[lane[lane % 2 == 0] // 2 % 2]
    halfway = (split["departure"] + (split["arrival"] - split["departure"]) / 2).dt.floor("h")
    split = split.assign(price=split["price"] // 2)
    first = split.assign(train=split["train"] + "a", destination=hub, arrival=halfway)
    second = split.assign(train=split["train"] + "b", origin=hub, departure=halfway + dwell)
    second["arrival"] += dwell
    hubs = pd.DataFrame(HUBS.values(), columns=["latitude", "longitude"]).assign(place=list(HUBS))
    return tables | {
        "trains": pd.concat([tables["trains"][lane % 2 == 1], first, second], ignore_index=True),
        "places": pd.concat([tables["places"], hubs], ignore_index=True),
    }


def _generate_trains(random: RandomState, count: int, sites: Floats, weights: Floats) -> Columns:
    lane_count, (lane, day) = math.ceil(count / DAYS), np.divmod(np.arange(count), DAYS)
    origin, destination = _sample_pairs(random, lane_count, sites, weights, MIN_LANE_KM)[:, lane]
    km = compute_road_km(sites[origin], sites[destination])
    departure = 24.0 * day + random.randint(0, 24, lane_count)[lane]
    trains = {"origin": origin, "destination": destination}
    trains["wagons"] = random.randint(*FREE_WAGONS, count)
    trains["price"] = np.rint(km * random.uniform(*lifelike.RAIL_PER_KM, lane_count)[lane])
    arrival = departure + np.rint(km / lifelike.RAIL_SPEED_KMH)
    return trains | {"departure": departure, "arrival": arrival}


def _generate_orders(random: RandomState, count: int, towns: Floats, weights: Floats) -> Columns:
    origin, destination = _sample_pairs(random, count, towns, weights, MIN_ORDER_KM)
    ready = random.randint(0, 24 * (DAYS - 1), count) + 0.5
    orders = {"origin": origin, "destination": destination}
    orders["containers"] = random.randint(1, MAX_ORDER_SIZE + 1, count)
    return orders | {"ready": ready, "due": ready + random.choice(TIME_WINDOW_HOURS, count)}


def _sample_pairs(
    random: RandomState, count: int, places: Floats, weights: Floats, min_km: float
) -> Ints:
    """Sample pairs of places at least `min_km` apart, by the product of their weights."""
    is_far = compute_road_km(places[:, None], places) >= min_km
    pair_weights = (np.outer(weights, weights) * is_far).ravel()
    pairs = random.choice(len(pair_weights), count, p=pair_weights / pair_weights.sum())
    return np.array(np.divmod(pairs, len(places)))
