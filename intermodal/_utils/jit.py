"""The decorators that compile the inner loops with numba.

kernel           a function that Python calls; its machine code is cached on disk
in_place_kernel  the same, for one that allocates no array; other kernels inline it
inlined          a part of a kernel; it may not allocate or return arrays
subroutine       the same, for a part that is too long to inline
"""

import os
import sys
import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, cast

import numba
import numpy as np
from numba.core import event

# Compiled code ignores Ctrl-C, so a long kernel returns after about this many basic operations.
WORK_PER_CALL = 10**8

# numba tests each signed index for wraparound. An unsigned index avoids that test.
as_index: Callable[[Any], Any] = np.uint64
# numba compiles a function again for each integer type and each literal that it is called with.
as_int64: Callable[[Any], int] = cast(Any, np.int64)

# Omit the test for division by zero, unused wrappers and, where possible, reference counting.
# Some of these options are private, so pyproject.toml has an upper bound on numba.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}
_SUBROUTINE_OPTIONS: dict[str, Any] = _OPTIONS | {"no_cpython_wrapper": True, "_nrt": False}

# The modules whose functions and constants may be compiled into a kernel of another module.
KERNEL_SOURCES = (
    "problem.py",
    "plan.py",
    "greedy_rules.py",
    "remaining_capacity.py",
    "solvers.py",
    "_utils/*.py",
    "exact/*.py",
    "tabu/*.py",
    "constrained/**/*.py",
)
_PACKAGE = Path(__file__).parents[1]
_SOURCE_PATHS = sorted(path for pattern in KERNEL_SOURCES for path in _PACKAGE.glob(pattern))
_SOURCE_CHECKSUM = zlib.crc32(b"".join(path.read_bytes() for path in _SOURCE_PATHS))


def kernel[F: Callable[..., Any]](function: F, **options: Any) -> F:
    """Compile `function` on its first call, release the GIL, and cache the code on disk."""
    # numba detects an edit to a kernel's own file only, but names the cache after `__qualname__`.
    function.__qualname__ += f"_{_SOURCE_CHECKSUM:08x}"
    return cast(F, numba.njit(cache=True, nogil=True, **_OPTIONS, **options)(function))


def in_place_kernel[F: Callable[..., Any]](function: F) -> F:
    """Compile `function` like `kernel`, but with no reference counting, so it may not allocate."""
    return kernel(function, forceinline=True, _nrt=False)


def inlined[F: Callable[..., Any]](function: F) -> F:
    """Compile `function` into each caller. It has no reference counting, so it may not allocate."""
    return cast(F, numba.njit(forceinline=True, **_SUBROUTINE_OPTIONS)(function))


def subroutine[F: Callable[..., Any]](function: F) -> F:
    """Compile `function` to be called from compiled code only. It may not allocate."""
    return cast(F, numba.njit(**_SUBROUTINE_OPTIONS)(function))


def get_compile_seconds() -> float:
    """Return the time that this process has spent compiling kernels or loading cached ones."""
    return _compile_timer.duration if _compile_timer.done else 0.0


class _CompileNotice(event.Listener):
    """Print one line on the terminal when the first kernel misses the cache."""

    is_printed = False

    def on_start(self, event: Any) -> None:
        if self.is_printed or not event.data["dispatcher"].__module__.startswith("intermodal."):
            return
        self.is_printed = True
        # In a notebook the descriptor is the server's terminal, so no cell gets the line.
        with suppress(AttributeError, OSError):
            if os.isatty(descriptor := sys.stderr.fileno()):
                os.write(descriptor, b"intermodal: compiling the solvers, for later runs too\n")

    def on_end(self, event: Any) -> None:
        """Do nothing. numba's `Listener` declares this method abstract."""


_compile_timer = event.TimingListener()
event.register("numba:compiler_lock", _compile_timer)
event.register("numba:compile", _CompileNotice())
