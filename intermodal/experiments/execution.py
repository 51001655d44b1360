"""Executing runs: serially, on threads or on a remote executor, and in or out of this process."""

import os
from collections.abc import Generator, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, ThreadPoolExecutor, wait
from contextlib import ExitStack, closing, nullcontext
from functools import partial
from itertools import islice
from pathlib import Path
from threading import RLock
from typing import Any, NamedTuple

from intermodal._utils.errors import InputError, check_integer, format_count
from intermodal._utils.progress import show_progress
from intermodal.experiments.cache import load_measurement, save_measurement
from intermodal.experiments.measurement import (
    Measurement,
    PreparedSolver,
    measure_call,
    repeat_if_compiled,
)
from intermodal.experiments.worker import WorkerPool

# Limited, as each worker keeps a process for each solver function in memory.
DEFAULT_MAX_WORKERS = min(os.process_cpu_count() or 1, 8)
MAX_PENDING_REMOTE = 1000  # batches that are submitted to a user's executor at one time
# Small instances are solved faster than they are submitted, so in-process runs are batched. A batch
# is limited in cells of cost matrices too, as Ctrl-C waits for it.
MAX_BATCH_RUNS, MAX_BATCH_CELLS = 80, 800_000
FAILURE_MESSAGE = "the solver {solver} failed on {instance}: {message}"

_SERIAL_LOCK = RLock()  # keeps the threads of a user's executor from running timed solvers at once
_warm_functions: set[str] = set()  # the keys of the solvers that were warmed up in this process


class Run(NamedTuple):
    """One call of a solver. Its `row` starts with the keys `instance`, `solver` and `seed`."""

    row: dict[str, Any]
    instance: Any
    solver: PreparedSolver
    cache_path: Path | None = None


def execute_runs(
    runs: Iterable[Run], executor: Executor | str | None, max_workers: int | None, strict: bool
) -> list[dict[str, Any]]:
    """Return the row of each run, completed by its cached or new measurement.

    `runs` is consumed lazily, so that only a few instances are in memory at one time. If `strict`,
    the first error raises InputError, and a notebook shows no progress, as its output is compared.
    """
    max_workers = DEFAULT_MAX_WORKERS if max_workers is None else max_workers
    max_workers, rows = check_integer("max_workers", max_workers, minimum=1), []

    def select_uncached() -> Iterator[Run]:
        for run in runs:
            rows.append(run.row)
            if run.cache_path and (measurement := load_measurement(run.cache_path)):
                run.row.update(measurement.to_row())
            else:
                yield run

    results = _measure_runs(select_uncached(), executor, max_workers)
    with closing(results), show_progress("Experiment", in_notebooks=not strict) as progress:
        for run_count, (run, measurement) in enumerate(results, 1):
            run.row.update(measurement.to_row())
            if strict and measurement.status == "error":
                raise InputError(FAILURE_MESSAGE.format_map(run.row))
            if run.cache_path:
                save_measurement(run.cache_path, measurement)
            progress.detail = f"{format_count(run_count, 'run')} finished"
    return rows


def _measure_runs(
    runs: Iterable[Run], executor: Executor | str | None, max_workers: int
) -> Generator[tuple[Run, Measurement]]:
    """Yield each run with its measurement, in the order of completion."""
    workers, pending = WorkerPool(), dict[Any, list[Run]]()
    if executor is None and max_workers == 1:
        with closing(workers):
            yield from ((run, _measure_run(run, workers)) for run in runs)
        return
    with ExitStack() as stack:
        if isinstance(executor, str):
            try:
                from distributed import Client
            except ImportError:
                raise InputError("a scheduler needs Dask: pip install distributed") from None
            client = stack.enter_context(Client(executor, set_as_default=False))
            stack.callback(client.run, workers.close)
            executor = client.get_executor(pure=False)
        pool: Any = executor or stack.enter_context(ThreadPoolExecutor(max_workers))
        batches = _create_batches(runs)
        max_pending = MAX_PENDING_REMOTE if executor else 2 * max_workers
        try:
            while True:
                for batch in islice(batches, max_pending - len(pending)):
                    pending[pool.submit(_measure_batch, batch, workers, max_workers == 1)] = batch
                if not pending:
                    return
                for future in wait(pending, return_when=FIRST_COMPLETED).done:
                    yield from zip(pending.pop(future), future.result(), strict=True)
        finally:  # after an error or Ctrl-C, release the threads that wait for a worker
            for future in pending:
                future.cancel()
            workers.close()


def _create_batches(runs: Iterable[Run]) -> Iterator[list[Run]]:
    """Group consecutive runs. A run in a worker process ends its batch, as it may take long."""
    batch, cell_count = [], 0
    for run in runs:
        batch.append(run)
        cell_count += run.instance.cost.size if callable(run.solver.code) else MAX_BATCH_CELLS
        if len(batch) == MAX_BATCH_RUNS or cell_count >= MAX_BATCH_CELLS:
            yield batch
            batch, cell_count = [], 0
    if batch:
        yield batch


def _measure_batch(batch: list[Run], workers: WorkerPool, is_serial: bool) -> list[Measurement]:
    with _SERIAL_LOCK if is_serial else nullcontext():
        return [_measure_run(run, workers) for run in batch]


def _measure_run(run: Run, workers: WorkerPool) -> Measurement:
    """Call the solver, in a worker process or in this one, and verify its result."""
    measure = _measure_in_process if callable(run.solver.code) else workers.measure
    measurement = measure(run.solver, run.instance, run.row["seed"])
    measurement.verify_result(run.instance, run.solver.evaluate)
    return measurement


def _measure_in_process(solver: PreparedSolver, instance: Any, seed: int) -> Measurement:
    """Return the fastest of the calls that the solver's `warm_up` and `min_seconds` ask for."""
    call = partial(measure_call, solver.code, instance, solver.select_arguments(seed=seed))
    if solver.warm_up and solver.function_key not in _warm_functions:
        _warm_functions.add(solver.function_key)
        call()
    fastest = repeat_if_compiled(call) if solver.warm_up else call()
    total_seconds = fastest.seconds
    while total_seconds < solver.min_seconds:
        repeat = call()
        total_seconds += repeat.seconds
        fastest = repeat if repeat.cpu_seconds < fastest.cpu_seconds else fastest
    return fastest
