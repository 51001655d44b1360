"""One call of a solver: choosing its arguments, timing it, and verifying its plan."""

import pickle
import traceback
from annotationlib import Format
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field
from functools import partial
from inspect import isfunction, signature
from math import nan
from pathlib import Path
from time import perf_counter, process_time
from typing import Any, Literal, NamedTuple

import numpy as np
from numba.core.event import install_recorder

from intermodal._utils.errors import InfeasibleError, InputError
from intermodal._utils.labels import match_labels
from intermodal.experiments import user_code
from intermodal.plan import Plan
from intermodal.problem import Problem

Solver = Callable[..., Any]
# From an instance and a solver's result to further columns. A plan for a `Problem` has already been
# verified. For any other instance, the evaluator provides the `cost`.
Evaluator = Callable[[Any, Any], Mapping[str, Any]]

COMPILER_EVENT = "numba:compiler_lock"  # held while numba compiles a kernel or loads it from disk
PLAN_ATTRIBUTES = ("bound", "optimal", "history", "moves_evaluated")
COLUMNS = ("status", "cost", "gap", "seconds", "trace", "message", "cpu_seconds")


class PreparedSolver(NamedTuple):
    """A solver, and how it is called."""

    code: Any  # a `Solver` that runs in this process, or `SerializedCode` for a worker process
    function_key: str  # equal for solvers that differ only in their arguments, which share workers
    parameters: set[str]  # those that no `partial` has bound
    evaluate: Evaluator | None = None
    time_limit: float | None = None
    timeout: float | None = None
    warm_up: bool = True  # start with an untimed call, and repeat a call in which numba compiled
    min_seconds: float = 0.0  # repeat an in-process call for this long, and keep the fastest

    def select_arguments(self, **arguments: Any) -> dict[str, Any]:
        """Return those of the `arguments` and of any `time_limit` that the solver accepts."""
        if self.time_limit is not None:
            arguments["time_limit"] = self.time_limit
        return {name: value for name, value in arguments.items() if name in self.parameters}


@dataclass
class Measurement:
    """The outcome of one call. `result` is the solver's return value, until it is verified."""

    status: Literal["ok", "infeasible", "error", "timeout"] = "ok"
    message: str = ""
    seconds: float = nan
    cpu_seconds: float = nan
    cost: float = nan
    gap: float = nan  # known only when all runs have ended
    trace: list[tuple[float, ...]] = field(default_factory=list)
    result: Any = None
    metrics: Mapping[str, Any] = field(default_factory=dict)
    is_cacheable: bool = True

    def verify_result(self, instance: Any, evaluate: Evaluator | None) -> None:
        """Replace `result` by its `cost` and `metrics`, or set the status to "error"."""
        result, self.result = self.result, None
        if self.status != "ok":
            return
        try:
            if isinstance(instance, Problem):
                result = _verify_plan(instance, result)
                self.cost = result.cost
            self.metrics = evaluate(instance, result) if evaluate else {}
        except Exception as error:
            self.status, self.message = "error", describe_exception(error)

    def to_row(self) -> dict[str, Any]:
        """Return the COLUMNS and the `metrics`."""
        return {name: getattr(self, name) for name in COLUMNS} | dict(self.metrics)


def prepare_solver(name: str, solver: Solver, in_process: bool, **options: Any) -> PreparedSolver:
    """Serialize `solver` for a worker process, unless `in_process` is set and it is our own."""
    if not isinstance(name, str) or not callable(solver):
        raise InputError(f"solvers must map names to functions, not {name!r} to {solver!r}")
    parameters = set(signature(solver, annotation_format=Format.STRING).parameters)
    function = solver
    while isinstance(function, partial):
        parameters -= function.keywords.keys()
        function = function.func
    # The file is tested, as `functools.wraps` copies a function's module and name to a wrapper.
    filename = function.__code__.co_filename if isfunction(function) else ""
    function_key = f"{filename} {getattr(function, '__qualname__', name)}"
    if in_process and Path(filename).is_relative_to(user_code.PACKAGE_DIRECTORY):
        return PreparedSolver(solver, function_key, parameters, **options)
    try:
        code = user_code.serialize_code(solver)
    except (TypeError, SyntaxError, pickle.PicklingError) as error:
        raise InputError(f"the solver {name} cannot be sent to a worker: {error}") from error
    return PreparedSolver(code, f"{function_key} {sorted(code.sources)}", parameters, **options)


def measure_call(solver: Solver, instance: Any, arguments: Mapping[str, Any]) -> Measurement:
    """Call `solver` once, and record its time and its result or exception."""
    measurement = Measurement()
    cpu_start, start = process_time(), perf_counter()
    try:
        measurement.result = solver(instance, **arguments)
    except (Exception, SystemExit) as error:
        measurement.status = "infeasible" if isinstance(error, InfeasibleError) else "error"
        measurement.message = describe_exception(error)
    measurement.seconds = perf_counter() - start
    measurement.cpu_seconds = process_time() - cpu_start
    return measurement


def repeat_if_compiled(call: Callable[[], Measurement]) -> Measurement:
    """Return the result of `call`, or of a second call if numba compiled during the first."""
    with install_recorder(COMPILER_EVENT) as recorder:
        measurement = call()
    return call() if recorder.buffer else measurement


def _verify_plan(problem: Problem, plan: Any) -> Plan:
    """Return `plan` as a plan for `problem`, with its feasibility and cost recomputed.

    The plan may belong to a modified copy of `problem`. Named tasks and trains are matched by name.
    """
    if not isinstance(plan, Plan):
        raise InputError(f"it must return im.Plan(problem, assignment), not {type(plan).__name__}")
    assignment, other = plan.assignment, plan.problem
    if other is problem:  # only this package's solvers run in this process
        return plan
    if order := match_labels("tasks", other._task_labels, problem._task_labels, problem.tasks):
        assignment = assignment[order]
    if order := match_labels("trains", other._train_labels, problem._train_labels, problem.trains):
        assignment = np.r_[0, 1 + np.argsort(order)][assignment]
    verified = Plan(problem, assignment)
    vars(verified).update({name: getattr(plan, name) for name in PLAN_ATTRIBUTES})
    return verified


def describe_exception(error: BaseException) -> str:
    """Return the exception's message and the innermost line of user code in its traceback."""
    frames = traceback.extract_tb(error.__traceback__)
    location = format_location((frame.filename, frame.lineno) for frame in reversed(frames))
    prefix = "" if isinstance(error, InputError | InfeasibleError) else f"{type(error).__name__}: "
    return f"{prefix}{error}{location}"


def format_location(frames: Iterable[Collection[Any]]) -> str:
    """Format the first of the (file name, line number) pairs that is in user code, if any."""
    for filename, line_number in frames:
        if user_code.is_user_file(filename):
            path = Path(filename)
            name = "notebook cell" if path.parent.name.startswith("ipykernel_") else path.name
            return f" ({name}, line {line_number})"
    return ""
