"""A subprocess that runs solvers, so that a crash, a hang or a side effect costs only one run.

It is not a `multiprocessing` process: those rerun a script that lacks a ``__main__`` guard, and
cannot be started by a Dask worker. The timeout is `faulthandler`'s, which needs no GIL and reports
the line that was executing.
"""

import faulthandler
import os
import pickle
import random
import re
import signal
import subprocess
import sys
import weakref
from collections import defaultdict
from concurrent.futures import CancelledError
from contextlib import suppress
from copy import deepcopy
from functools import lru_cache, partial
from importlib import import_module
from pathlib import Path
from queue import SimpleQueue
from struct import Struct
from tempfile import TemporaryDirectory
from threading import Lock, Thread
from time import perf_counter
from typing import IO, Any
from uuid import uuid4

import cloudpickle
import numpy as np
from numba.core import event

import intermodal.solvers  # noqa: F401 (imported before any timeout starts)
from intermodal.experiments.measurement import (
    COMPILER_EVENT,
    Measurement,
    PreparedSolver,
    describe_exception,
    format_location,
    measure_call,
    repeat_if_compiled,
)
from intermodal.experiments.user_code import SnapshotImporter, is_user_file
from intermodal.problem import Problem, make_read_only

NUMBA_HELPERS = import_module("numba._helperlib")  # has numba's copies of the random generators
TRACE_POINT = Struct("dd")  # seconds and cost. The trace is a file, so it survives a timeout.
WARM_UP_TIME_LIMIT = 0.1  # seconds
IMPORT_ALLOWANCE = 3.0  # seconds that are added to the timeout of a warm-up, for lazy imports
# One thread for each run, and a reproducible order of sets of strings.
DEFAULT_ENVIRONMENT = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL")}
DEFAULT_ENVIRONMENT["PYTHONHASHSEED"] = "0"


class WorkerPool:
    """The workers of one experiment. In an executor's process, it unpickles to a pool there."""

    def __init__(self) -> None:
        self._identifier, self._lock, self._is_closed = uuid4().hex, Lock(), False
        self._workers: set[_Worker] = set()
        self._idle: dict[str, list[_Worker]] = defaultdict(list)

    def __reduce__(self) -> tuple[Any, ...]:
        return _get_remote_pool, (self._identifier,)

    def measure(self, solver: PreparedSolver, instance: Any, seed: int) -> Measurement:
        """Call `solver` on an idle or a new worker. No worker serves two functions."""
        with self._lock:
            if self._is_closed:
                raise CancelledError
            idle_workers = self._idle[solver.function_key]
            worker = idle_workers.pop() if idle_workers else _Worker()
            self._workers.add(worker)
        measurement = worker.measure(solver, instance, seed)
        if worker.process.returncode is None:
            idle_workers.append(worker)
        else:
            worker.close()
        return measurement

    def close(self) -> None:
        """End all workers, including those that are running a solver."""
        with self._lock:
            self._is_closed = True
            for worker in self._workers:
                worker.close()


@lru_cache(maxsize=1)
def _get_remote_pool(identifier: str) -> WorkerPool:
    """Return this process's pool for an experiment. The previous one is dropped, and so closed."""
    return WorkerPool()


class _Worker:
    """The parent's handle on one worker process, which ends on `close` or garbage collection."""

    def __init__(self) -> None:
        directory = TemporaryDirectory(ignore_cleanup_errors=True)
        self.directory, search_path = Path(directory.name), os.pathsep.join(map(str, sys.path))
        self.process: Any = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, directory.name],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=DEFAULT_ENVIRONMENT | os.environ | {"PYTHONPATH": search_path},
            process_group=0,
        )
        self.close = weakref.finalize(self, _kill_process, self.process, directory)

    def measure(self, solver: PreparedSolver, instance: Any, seed: int) -> Measurement:
        """Return the measurement. After a crash or a timeout, the process has a `returncode`."""
        try:
            _send_message(self.process.stdin, (solver._replace(evaluate=None), instance, seed))
            measurement = pickle.load(self.process.stdout)
        except EOFError, OSError, pickle.UnpicklingError:
            measurement = self._describe_exit(self.process.wait(), solver.timeout)
        measurement.trace = list(TRACE_POINT.iter_unpack((self.directory / "trace").read_bytes()))
        return measurement

    def _describe_exit(self, exit_code: int, timeout: float | None) -> Measurement:
        """Return a "timeout" or "error" measurement from the exited process's log."""
        if not (self.directory / "log").exists():
            raise RuntimeError(f"the worker process failed to start, with exit code {exit_code}")
        log = (self.directory / "log").read_text("utf-8", "replace")
        location = format_location(re.findall(r'File "(.*)", line (\d+)', log))
        if timeout and log.startswith("Timeout"):
            message = f"no result within timeout={timeout:g} s{location}"
            return Measurement("timeout", message, timeout)
        cause = log.partition("\n")[0] or f"exit code {exit_code}"
        return Measurement("error", f"the process died: {cause}{location}")


def _kill_process(process: subprocess.Popen[bytes], directory: TemporaryDirectory[str]) -> None:
    """Kill a worker and, except on Windows, the programs that it started. Release its files."""
    with directory, suppress(OSError), process:
        if sys.platform == "win32":
            process.kill()
        else:
            os.killpg(process.pid, signal.SIGKILL)


class _Watchdog(event.Listener):
    """Ends the process after a timeout. The countdown pauses while numba compiles."""

    def __init__(self, log: IO[bytes]) -> None:
        self.log, self.depth, self.paused_at = log, 0, 0.0
        self.deadline: float | None = None

    def set_timeout(self, seconds: float | None) -> None:
        faulthandler.cancel_dump_traceback_later()
        self.deadline = None if seconds is None else perf_counter() + seconds
        if seconds is not None:
            faulthandler.dump_traceback_later(max(seconds, 1e-3), exit=True, file=self.log)

    def on_start(self, _: event.Event) -> None:
        self.depth += 1
        if self.depth == 1:
            self.paused_at = perf_counter()
            faulthandler.cancel_dump_traceback_later()

    def on_end(self, _: event.Event) -> None:
        self.depth -= 1
        if self.depth == 0 and self.deadline is not None:
            self.set_timeout(self.deadline - self.paused_at)


class _Server:
    """The state of the worker process."""

    def __init__(self, directory: str) -> None:
        self.trace_file = Path(directory, "trace").open("ab")  # noqa: SIM115
        self.watchdog = _Watchdog(Path(directory, "log").open("wb"))  # noqa: SIM115
        self.importer, self.is_warm = SnapshotImporter(), False
        self.startup_modules = set(sys.modules)
        sys.meta_path.insert(0, self.importer)
        faulthandler.enable(self.watchdog.log)
        event.register(COMPILER_EVENT, self.watchdog)

    def handle_request(self, solver: PreparedSolver, instance: Any, seed: int) -> Measurement:
        """Measure the call, after a warm-up if it is the first, and again if it compiled."""
        self.importer.sources |= solver.code.sources
        if solver.warm_up and not self.is_warm:
            self.run_warm_up(solver, deepcopy(instance), seed)
        call = partial(self.call_solver, solver, instance, seed)
        measurement = repeat_if_compiled(call) if solver.warm_up else call()
        # A file that was imported by a computed name is missing from the cache key.
        names = sys.modules.keys() - self.startup_modules - solver.code.sources.keys()
        files = (getattr(sys.modules[name], "__dict__", {}).get("__file__") for name in names)
        measurement.is_cacheable = not any(map(is_user_file, filter(None, files)))
        return measurement

    def run_warm_up(self, solver: PreparedSolver, instance: Any, seed: int) -> None:
        """Make a short call with doubled costs: the same code runs, but caches no useful value."""
        if isinstance(instance, Problem):
            instance._cost = make_read_only(2 * instance.cost)
            vars(instance).pop("lower_bound", None)
        time_limit = solver.time_limit and min(solver.time_limit, WARM_UP_TIME_LIMIT)
        timeout = solver.timeout and solver.timeout + IMPORT_ALLOWANCE
        self.call_solver(solver._replace(time_limit=time_limit, timeout=timeout), instance, seed)
        self.is_warm = True

    def call_solver(self, solver: PreparedSolver, instance: Any, seed: int) -> Measurement:
        """Call a new copy of the solver on a new copy of the instance, so no state is shared."""
        self.trace_file.truncate(0)
        function, instance = pickle.loads(solver.code.pickled), deepcopy(instance)
        for (module_name, name), value in solver.code.variables.items():
            setattr(import_module(module_name), name, deepcopy(value))
        random.seed(seed)
        np.random.seed(seed)
        for state in NUMBA_HELPERS.rnd_get_np_state_ptr(), NUMBA_HELPERS.rnd_get_py_state_ptr():
            NUMBA_HELPERS.rnd_seed(state, seed)
        arguments = solver.select_arguments(seed=seed, callback=self.append_to_trace)
        self.watchdog.set_timeout(solver.timeout)
        self.start = perf_counter()
        try:
            return measure_call(function, instance, arguments)
        finally:
            self.watchdog.set_timeout(None)
            self.trace_file.flush()

    def append_to_trace(self, cost: float) -> None:
        """Record `cost` with the seconds since the start of the call."""
        self.trace_file.write(TRACE_POINT.pack(perf_counter() - self.start, float(cost)))
        if self.watchdog.deadline is not None:
            self.trace_file.flush()


def _send_message(pipe: IO[bytes], message: Any) -> None:
    pipe.write(cloudpickle.dumps(message))
    pipe.flush()


def _receive_requests(pipe: IO[bytes], requests: SimpleQueue[Any]) -> None:
    """Queue the requests. Exit when the parent closes the pipe or dies, even during a run."""
    try:
        while True:
            requests.put(pickle.load(pipe))
    finally:
        os._exit(1)


def _serve_requests(directory: str) -> None:
    # The solver must not read or write the pipes: its stdin is empty, and its stdout is stderr.
    request_pipe, response_pipe = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    sys.stdout = sys.stderr
    server, requests = _Server(directory), SimpleQueue[Any]()
    Thread(target=_receive_requests, args=(request_pipe, requests), daemon=True).start()
    while request := requests.get():
        try:
            _send_message(response_pipe, server.handle_request(*request))
        except BaseException as error:  # in importing the solver, or in pickling its result
            _send_message(response_pipe, Measurement("error", describe_exception(error)))


if __name__ == "__main__":
    _serve_requests(sys.argv[1])
