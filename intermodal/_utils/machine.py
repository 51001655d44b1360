"""Describe the hardware, and refuse work that does not fit in memory."""

import os
import platform
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import psutil

from intermodal._utils.errors import InputError

REMEDY = "plan a shorter period or a region at a time"


def hardware() -> dict[str, Any]:
    """Describe this machine, without its host name or user name.

    Returns
    -------
    dict
        The keys are ``processor``, ``cores``, ``memory_gb`` and ``system``.
    """
    cpu_info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", cpu_info.read_text() if cpu_info.exists() else "")
    return {
        "processor": model[1] if model else platform.processor(),
        "cores": os.cpu_count(),
        "memory_gb": round(psutil.virtual_memory().total / 2**30, 1),
        "system": f"{platform.system()} {platform.machine()}",
    }


def check_memory(required_bytes: int, description: str) -> None:
    """Raise InputError if the work named by `description` needs more memory than is available."""
    available_bytes = psutil.virtual_memory().available
    if required_bytes > available_bytes:
        raise InputError(
            f"{description} would need about {required_bytes / 1e6:,.0f} MB of memory, "
            f"but {available_bytes / 1e6:,.0f} MB is free: {REMEDY}"
        )


@contextmanager
def translate_memory_error() -> Iterator[None]:
    """Turn a MemoryError, which the estimates of `check_memory` can miss, into an InputError."""
    try:
        yield
    except MemoryError:
        raise InputError(f"this plan needs more memory than is free: {REMEDY}") from None
