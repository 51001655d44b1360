"""The incumbent (the best plan so far) and the proven lower bounds."""

from collections.abc import Sequence

import numpy as np

from intermodal.constrained.budget import WorkBudget
from intermodal.constrained.search.model import Model, find_decimal_scale
from intermodal.constrained.search.rounding import apply_local_search
from intermodal.problem import Floats, Ints

ROUNDING_TOLERANCE = 1e-13  # relative: plans that differ by less are equally good
SOLVER_TOLERANCE = 1e-6  # relative: a bound that exceeds a plan's value by more is a bug
WORK_PER_SUBMISSION, WORK_PER_ARC = 10_000, 0.7


class Incumbent:
    """The best feasible `plan`, and its `values` by rank."""

    def __init__(self, model: Model, budget: WorkBudget) -> None:
        self._model, self._budget = model, budget
        self.plan: Ints | None = None
        self.values = np.full(len(model.objectives), np.inf)
        self._tolerances = np.zeros(len(model.objectives))  # the rounding errors of the values
        self._bounds: list[tuple[Floats, float]] = []
        self._decimal_scales = []
        for rank, values in enumerate(model.objectives):
            minimum = float(model.get_row_minima(values) @ model.unit_counts)
            self.add_bound(np.full(rank, np.inf), minimum)
            fixed_cost = model.fixed_cost * (rank == model.main)
            self._decimal_scales.append(find_decimal_scale(np.r_[fixed_cost, values]))

    def submit_plan(self, plan: Ints | None, tolerant_ranks: Sequence[int] = ()) -> None:
        """Apply local search to `plan`, if it is feasible, and keep it if it is the best so far.

        With `tolerant_ranks`, also keep it on a tie, or if the first objective that differs is one
        of those, and the loss is within that objective's optimality gap.
        """
        model = self._model
        self._budget.charge(WORK_PER_SUBMISSION + WORK_PER_ARC * len(model.row))
        if plan is None or not model.is_feasible(plan):
            return
        plan = apply_local_search(model, plan)
        values, is_kept = model.evaluate(plan), bool(tolerant_ranks)
        if len(ranks := np.flatnonzero(np.abs(values - self.values) > self._tolerances)):
            rank = int(ranks[0])
            max_loss = self.values[rank] - self.get_bound(rank) if rank in tolerant_ranks else 0
            is_kept = values[rank] - self.values[rank] <= max_loss
        if is_kept:
            self.plan, self.values = plan, values
            self._tolerances = ROUNDING_TOLERANCE * model.evaluate(plan, np.abs)

    def add_bound(self, caps: Floats, value: float) -> None:
        """Record a bound on the next objective, for plans with the earlier ones within `caps`."""
        self._bounds.append((caps, value))

    def get_bound(self, rank: int) -> float:
        """Return the best bound for plans as good as the incumbent in the earlier objectives."""
        value, tolerance = self.values[rank], self._tolerances[rank]
        earlier = (self.values - self._tolerances)[:rank]
        bound = max(b for caps, b in self._bounds if len(caps) == rank and (earlier <= caps).all())
        magnitude = max(tolerance / ROUNDING_TOLERANCE, abs(bound), 1e-300)
        if bound > value + SOLVER_TOLERANCE * magnitude:
            raise AssertionError(f"a lower bound of {bound!r} is above a plan of {value!r}")
        if scale := self._decimal_scales[rank]:  # every plan's value is a multiple of 1 / scale
            bound = max(bound, np.ceil(scale * (bound - tolerance) - 1e-6) / scale)
        return float(value if bound >= value - tolerance else bound)

    def is_proven(self, rank: int) -> bool:
        """Return whether the plan is optimal in this objective, or no plan exists."""
        if self.plan is not None:
            return bool(self.get_bound(rank) == self.values[rank])
        model = self._model  # a bound above the value of every plan proves infeasibility
        maximum = -model.get_row_minima(-model.objectives[0]) @ model.unit_counts
        maximum += model.fixed_cost.sum()
        return bool(self.get_bound(0) > maximum + 1e-9 * abs(maximum))
