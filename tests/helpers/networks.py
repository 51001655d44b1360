"""Seeded random networks, and the planning rules applied to them in plain Python."""

import math
import random
from datetime import datetime, timedelta
from types import SimpleNamespace

import numpy as np
import pandas as pd

MONDAY = datetime(2027, 3, 1)
HOUR = timedelta(hours=1)
RATES = {
    "road_per_km": 1.5,
    "drayage_per_km": 2,
    "handling": 40,
    "road_speed_kmh": 50,
    "terminal_hours": 1,
    "road_co2_per_km": 1,
    "rail_co2_per_km": 0.25,
    "handling_co2": 5,
}


def generate_random_network(seed, max_orders=25, max_trains=6, max_containers=6):
    """Few places and round numbers, so that there are many ties and exactly met limits."""
    rng = random.Random(seed)
    west, east = ["W1", "W2", "W3"], ["E1", "E2", "E3"]
    distances = [
        (a, b, 50 * (rng.randint(8, 14) if a[0] != b[0] else rng.randint(1, 3)))
        for a in west + east
        for b in west + east
        if a < b or (a > b and rng.random() < 0.2)
    ]
    trains = []
    for i in range(rng.randint(1, max_trains)):
        departure = MONDAY + timedelta(hours=rng.randint(4, 30))
        trains.append(
            {
                "train": f"T{i}",
                "origin": rng.choice(west),
                "destination": rng.choice(east),
                "departure": departure + timedelta(minutes=30),
                "arrival": departure + timedelta(hours=rng.randint(2, 12), minutes=30),
                "wagons": rng.randint(0, max_orders * max_containers // 8 + 2),
                "price": 100 * rng.randint(2, 8),
                "km": 600,
                "co2_kg": rng.choice([math.nan, 50 * rng.randint(1, 12)]),
            }
        )
    orders = []
    for j in range(rng.randint(1, max_orders)):
        ready = MONDAY + timedelta(hours=rng.randint(0, 16), minutes=30)
        orders.append(
            {
                "order": f"R{j}",
                "origin": rng.choice(west),
                "destination": rng.choice(east),
                "containers": rng.randint(1, max_containers),
                "ready": ready,
                "due": ready + timedelta(hours=rng.choice([9, 12, 24, 48, 48])),
                "road_cost": rng.choice([math.nan, math.nan, 100 * rng.randint(4, 12)]),
                "fixed": rng.choice([None] * 9 + ["road"]),
            }
        )
    return {
        "orders": pd.DataFrame(orders),
        "trains": pd.DataFrame(trains),
        "distances": pd.DataFrame(distances, columns=["origin", "destination", "km"]),
        "rates": pd.DataFrame(RATES.items(), columns=["rate", "value"]),
    }


def compute_reference_matrices(tables, now=datetime.min):
    """The matrices of cost, kg, hours and lateness, one journey at a time."""
    listed = {(a, b): km for a, b, km in tables["distances"].itertuples(index=False)}

    def get_km(a, b):
        return 0 if a == b else listed.get((a, b)) or listed[b, a]

    def compute_drive_time(distance):
        return timedelta(hours=distance / RATES["road_speed_kmh"])

    def compute_truck_delivery(order):
        """When the order would be delivered by road."""
        return max(order.ready, now) + compute_drive_time(get_km(order.origin, order.destination))

    def evaluate_road(order):
        direct = get_km(order.origin, order.destination)
        cost = RATES["road_per_km"] * direct if math.isnan(order.road_cost) else order.road_cost
        co2_kg = RATES["road_co2_per_km"] * direct
        delivery = compute_truck_delivery(order)
        return cost, co2_kg, (delivery - order.ready) / HOUR, delivery > order.due

    def evaluate_rail(order, train):
        """A train costs inf if it would be missed, or deliver late and later than the truck."""
        first = get_km(order.origin, train.origin)
        last = get_km(train.destination, order.destination)
        in_terminal = timedelta(hours=RATES["terminal_hours"])
        is_caught = (
            max(order.ready, now) + compute_drive_time(first) + in_terminal <= train.departure
        )
        delivery = train.arrival + in_terminal + compute_drive_time(last)

        cost = math.inf
        if (
            is_caught
            and delivery <= max(order.due, compute_truck_delivery(order))
            and order.fixed != "road"
        ):
            cost = RATES["drayage_per_km"] * (first + last) + RATES["handling"] + train.price
        rail_co2 = RATES["rail_co2_per_km"] * train.km if math.isnan(train.co2_kg) else train.co2_kg
        co2_kg = RATES["road_co2_per_km"] * (first + last) + RATES["handling_co2"] + rail_co2
        return cost, co2_kg, (delivery - order.ready) / HOUR, delivery > order.due

    trains = list(tables["trains"].itertuples())
    journeys = [
        [evaluate_road(order), *(evaluate_rail(order, train) for train in trains)]
        for order in tables["orders"].itertuples()
    ]
    cost, co2_kg, hours, late = np.array(journeys, float).transpose(2, 0, 1)
    return SimpleNamespace(
        cost=cost,
        co2_kg=co2_kg,
        hours=hours,
        late=late,
        wagons=tables["trains"]["wagons"].to_numpy(),
        counts=tables["orders"]["containers"].to_numpy(),
    )


def pivot_assignments(plan, tables):
    """A plan's containers by today's orders and options."""
    containers = plan.assignments.pivot(index="order", columns="train", values="containers")
    options = ["road", *tables["trains"]["train"]]
    return containers.reindex(index=tables["orders"]["order"], columns=options).fillna(0).to_numpy()
