"""Objectives, as weighted sums of the figures of a journey."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from intermodal._utils.errors import InputError
from intermodal.constrained.option_table import Values
from intermodal.planner.model.freight import Freight
from intermodal.planner.model.journeys import Journeys, SheetJourneys
from intermodal.problem import ROAD, Bools

KG_PER_TONNE = 1000
RAIL_REMEDIES = {  # the input that would determine an unknown figure
    "hours": "the order's ready time and both of the train's times",
    "co2_kg": "the train's co2_kg or km, or the coordinates of its terminals",
}


class Term(NamedTuple):
    """One of the figures of `Journeys`, with its weight in an objective."""

    figure: str
    weight: float = 1
    purpose: str = ""  # the feature to name in an error, if the input may lack the figure


Objective = list[Term]

LATENESS, COST = [Term("counts_as_late")], [Term("cost")]
EMISSIONS = [Term("co2_kg", purpose="a cap on CO2e")]


def build_objective(freight: Freight, carbon_price: float = 0, hour_value: float = 0) -> Objective:
    """Return the transport cost plus the charges for lateness, CO2e and time."""
    has_late_prices = freight.network is not None and freight.network.has_late_price.any()
    charges = [
        Term("late_charge", 1 if has_late_prices else 0),
        Term("co2_kg", carbon_price / KG_PER_TONNE, "a carbon price"),
        Term("hours", hour_value, "an hour value"),
    ]
    return COST + [term for term in charges if term.weight]


def evaluate_objective(objective: Objective, journeys: Journeys | SheetJourneys) -> Values:
    """Return the objective's value for one container on each journey."""
    first, *others = objective  # the first term has the weight 1, and keeps its dtype
    charges = (weight * getattr(journeys, figure) for figure, weight, _ in others)
    return sum(charges, getattr(journeys, first.figure))


def check_figures(
    freight: Freight, ranked: Sequence[Objective], journeys: Journeys | SheetJourneys, needed: Bools
) -> None:
    """Refuse objectives that lack a figure on one of the `needed` journeys."""
    for figure, _, purpose in (term for objective in ranked for term in objective if term.purpose):
        if (network := freight.network) is None:
            raise InputError(
                f"{purpose} needs distances and times, which a cost sheet does not have. "
                "Give orders and a timetable; `intermodal template` writes an example"
            )
        if (unknown := np.isnan(getattr(journeys, figure)) & needed).any():
            orders, routes = np.broadcast_arrays(journeys.order, journeys.route)
            order, route = orders[unknown][0], routes[unknown][0]
            ends = " to ".join(network.places.names[end[order]] for end in network.orders[:2])
            remedy = f"the distance from {ends}" if route == ROAD else RAIL_REMEDIES[figure]
            raise InputError(
                f"{purpose} needs the {figure} of order {freight.order_names[order]} on "
                f"{freight.get_route_name(route)}: give {remedy}"
            )
