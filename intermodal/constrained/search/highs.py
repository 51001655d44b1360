"""The interface to HiGHS: single-threaded, charged to a work budget, and stopped by Ctrl-C."""

from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from itertools import count
from threading import Thread
from typing import Any

import numpy as np

from intermodal.constrained.budget import WORK_PER_SECOND, WorkBudget
from intermodal.problem import Ints

DEFAULT_OPTIONS = {"output_flag": False, "threads": 1, "mip_rel_gap": 0.0, "mip_abs_gap": 0.0}
BOUND_TOLERANCE = 1e-5  # by which HiGHS's bound on a scaled objective may be too high
CANCEL_SECONDS = 0.3  # after Ctrl-C, a run that has not stopped by then is left to its thread

# Branch and bound calls back after each round of cuts and each node. A call costs a constant, plus
# work for each nonzero that decays from its value at the root over about `ROOT_CALLBACKS` calls.
WORK_PER_CALLBACK, NODE_WORK, ROOT_WORK, ROOT_CALLBACKS = 15_000, 8, 120, 100


class Highs:
    """A `highspy.Highs` that raises RuntimeError where that returns an error status."""

    def __init__(self, **options: Any) -> None:
        import highspy  # late, because most plans never need it

        self.unchecked: Any = highspy.Highs()
        self._error_status, self._is_cancelled = highspy.HighsStatus.kError, False
        self.set_options(**DEFAULT_OPTIONS | options)

    def __getattr__(self, name: str) -> Callable[..., Any]:
        def call_checked(*arguments: Any) -> Any:
            if (result := getattr(self.unchecked, name)(*arguments)) == self._error_status:
                detail = arguments if name == "setOptionValue" else self.unchecked.getModelStatus()
                raise RuntimeError(f"HiGHS {self.unchecked.version()} failed in {name}: {detail}")
            return result

        return call_checked

    @property
    def status(self) -> str:
        """The name of the model status, such as "kOptimal"."""
        return str(self.getModelStatus().name)

    def set_options(self, **options: Any) -> None:
        """Set HiGHS options by name."""
        for name, value in options.items():
            self.setOptionValue(name, value)

    def charge_events(self, event_name: str, charges: Iterator[float], budget: WorkBudget) -> None:
        """Charge the next of `charges` at each such callback, and interrupt at exhaustion."""

        def handle_event(event: Any) -> None:
            budget.charge(next(charges))
            if budget.is_exhausted or self._is_cancelled:
                event.interrupt()

        getattr(self.unchecked, event_name).subscribe(handle_event)

    def run(self, budget: WorkBudget | None = None) -> None:
        """Solve on a new thread, so that this one can receive Ctrl-C.

        HiGHS keeps a worker pool for each thread, and rejects a run that asks for another pool
        size. So the new thread also keeps our runs apart from the user's own.
        """
        if budget and budget.is_timed:  # presolve and the root LP never call back
            self.set_options(time_limit=self.getRunTime() + budget.remaining / WORK_PER_SECOND)
        future: Future[None] = Future()

        def run_solver() -> None:
            try:
                future.set_result(self.__getattr__("run")())
            except BaseException as error:
                future.set_exception(error)

        try:
            Thread(target=run_solver, daemon=True).start()
            while not wait([future], 0.1).done:
                pass
        except BaseException:
            self._is_cancelled = True
            self.set_options(time_limit=0.0)
            wait([future], CANCEL_SECONDS)
            raise
        future.result()

    def solve_integer_model(
        self, start: Ints | None, nonzero_count: float, budget: WorkBudget
    ) -> tuple[Ints | None, float]:
        """Solve with all columns integer, from the solution `start` if it is given.

        Return a solution, feasible within HiGHS's tolerances, and a bound, inf if there is none.
        `nonzero_count` estimates the size of the model after presolve, which determines the work.
        """
        columns = np.arange(self.getNumCol())
        self.changeColsIntegrality(len(columns), columns, np.ones(len(columns), np.uint8))
        if start is not None:  # its primal heuristics, which cannot be interrupted, then add little
            heuristics = "rins", "rens", "root_reduced_cost", "feasibility_jump"
            switches = {f"mip_heuristic_run_{name}": False for name in heuristics}
            self.set_options(mip_heuristic_effort=0.0, **switches)
            self.setSolution(len(columns), columns, start.astype(float))
        rates = (NODE_WORK + ROOT_WORK / (1 + index / ROOT_CALLBACKS) for index in count())
        charges = (WORK_PER_CALLBACK + nonzero_count * rate for rate in rates)
        self.charge_events("cbMipInterrupt", charges, budget)
        self.run(budget)
        budget.charge(50_000 + 50 * self.getNumNz())
        if self.status == "kInfeasible":
            return None, np.inf if start is None else -np.inf
        solution = self.getSolution()
        has_bound = self.status in ("kOptimal", "kInterrupt", "kTimeLimit")
        bound = self.getInfo().mip_dual_bound - BOUND_TOLERANCE if has_bound else -np.inf
        return np.rint(solution.col_value).astype(np.int64) if solution.value_valid else None, bound
