"""Rail-truck freight planning: a replicated tabu search and a fast exact solver.

The names in ``__all__`` are the public interface. Everything else may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:  # what editors and type checkers see
    from intermodal._utils.errors import InfeasibleError, InputError
    from intermodal.experiments.runner import run_experiment
    from intermodal.generator import generate
    from intermodal.greedy_rules import greedy, road_only
    from intermodal.plan import Plan
    from intermodal.planner.api import frontier, plan_freight
    from intermodal.problem import Problem
    from intermodal.solvers import solve, tabu_search
    from intermodal.study.experiments import sweep

__version__ = "2.0.0"

# Each name loads on first use, so that `intermodal --help` does not wait for numba and pandas.
_MODULES = {
    "InfeasibleError": "_utils.errors",
    "InputError": "_utils.errors",
    "Plan": "plan",
    "Problem": "problem",
    "frontier": "planner.api",
    "generate": "generator",
    "greedy": "greedy_rules",
    "plan_freight": "planner.api",
    "road_only": "greedy_rules",
    "run_experiment": "experiments.runner",
    "solve": "solvers",
    "sweep": "study.experiments",
    "tabu_search": "solvers",
}
__all__ = [
    "InfeasibleError",
    "InputError",
    "Plan",
    "Problem",
    "frontier",
    "generate",
    "greedy",
    "plan_freight",
    "road_only",
    "run_experiment",
    "solve",
    "sweep",
    "tabu_search",
]


def _import_name(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    globals()[name] = getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
    return globals()[name]


if not TYPE_CHECKING:  # or any misspelt name would pass as Any
    __getattr__ = _import_name


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
