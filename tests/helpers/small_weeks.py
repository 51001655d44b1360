"""Tiny random weeks on a line of terminals, and their journeys by the rules of docs/input.md."""

import itertools
import random
from types import SimpleNamespace

import pandas as pd

from helpers.networks import HOUR, MONDAY

PLACES = "ABCD"  # four terminals along a line
TERMINAL_SPACING_KM = 300
SPEED = 50
TERMINAL_HOURS = 1


def generate_small_week(seed, loads=False, charters=False, size=2):
    """Most trains go one stop, so that most orders need a change."""
    rng, trains, orders = random.Random(seed), [], []
    for k in range(5):
        start = k % 3
        end = min(start + rng.choice([1, 1, 1, 2]), 3)
        departure = MONDAY + (8 * start + rng.randint(2, 9)) * HOUR
        trains.append(
            {
                "train": f"T{k}",
                "origin": PLACES[start],
                "destination": PLACES[end],
                "departure": departure,
                "arrival": departure + rng.randint(2, 4) * HOUR,
                "cutoff": rng.choice([None, None, departure - 2 * HOUR, departure]),
                "wagons": rng.randint(1, 2),
                "price": 10 * rng.randint(5, 32) * (end - start),
                "co2_kg": 10 * rng.randint(2, 30),
                "fixed_cost": rng.choice([0, 90, 300]) if charters else 0,
                "max_tonnes": rng.choice([30, 45]) if loads else None,
            }
        )
    for j in range(size):
        ready = MONDAY + rng.randint(1, 3) * HOUR
        orders.append(
            {
                "order": f"R{j}",
                "origin": rng.choice("AAB"),
                "destination": rng.choice("CDD"),
                "containers": rng.randint(1, 2),
                "ready": ready,
                "due": ready + rng.choice([15, 26, 40]) * HOUR,
                "tonnes": rng.randint(10, 25),
                "whole": loads and rng.random() < 0.4,
                "late_per_day": rng.choice([None, None, None, 240]),
            }
        )
    rates = {"road_per_km": 1, "drayage_per_km": 1.5, "handling": 20, "road_co2_per_km": 1}
    rates |= {"road_speed_kmh": SPEED, "terminal_hours": TERMINAL_HOURS}
    extras = {"change_cost": 5, "change_hours": 4, "storage_per_day": 48}
    rates |= {name: value for name, value in extras.items() if rng.random() < 0.5}
    distances = [(a, b, compute_km(a, b)) for a, b in itertools.combinations(PLACES, 2)]
    return {
        "orders": pd.DataFrame(orders),
        "trains": pd.DataFrame(trains),
        "distances": pd.DataFrame(distances, columns=["origin", "destination", "km"]),
        "rates": pd.DataFrame(rates.items(), columns=["rate", "value"]),
    }


def compute_km(a, b):
    return TERMINAL_SPACING_KM * abs(PLACES.index(a) - PLACES.index(b))


def compute_reference_journey(order, trains, rates, now):
    """One container's figures by the rules of docs/input.md, or None if it cannot go so."""
    storage, change_hours = rates.get("storage_per_day", 0) / 24, rates.get("change_hours", 2)
    pick_up = earliest = max(order.ready, now)
    cost = co2_kg = compute_km(order.origin, order.destination)
    delivery = by_truck = earliest + cost / SPEED * HOUR

    def get_cutoff(train, hours):
        return train.departure - hours * HOUR if pd.isna(train.cutoff) else train.cutoff

    if trains:
        first, last = (
            compute_km(order.origin, trains[0].origin),
            compute_km(trains[-1].destination, order.destination),
        )
        pick_up = get_cutoff(trains[0], TERMINAL_HOURS) - first / SPEED * HOUR
        delivery = trains[-1].arrival + (TERMINAL_HOURS + last / SPEED) * HOUR
        cost = 1.5 * (first + last) + rates["handling"] + sum(train.price for train in trains)
        co2_kg = first + last + sum(train.co2_kg for train in trains)
    for a, b in itertools.pairwise(trains):
        if a.destination != b.origin or a.arrival + change_hours / 2 * HOUR > get_cutoff(
            b, change_hours / 2
        ):
            return None
        cost += rates.get("change_cost", rates["handling"])
        cost += storage * max((b.departure - a.arrival) / HOUR - change_hours, 0)
    has_price, hours_late = pd.notna(order.late_per_day), max((delivery - order.due) / HOUR, 0)
    if pick_up < earliest or (delivery > max(order.due, by_truck) and not has_price):
        return None
    cost += storage * (pick_up - order.ready) / HOUR
    return SimpleNamespace(
        order=order,
        trains=trains,
        key=(order.order, " > ".join(train.train for train in trains) or "road"),
        money=cost + (order.late_per_day * hours_late / 24 if has_price else 0),
        co2_kg=co2_kg,
        late=hours_late > 0 and not has_price,
    )
