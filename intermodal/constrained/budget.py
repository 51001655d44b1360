"""The stopping criterion that all the solves of one call share."""

from copy import copy, deepcopy
from math import inf
from time import monotonic
from types import SimpleNamespace

from intermodal._utils.jit import get_compile_seconds

# A unit of work is about one evaluation of one arc. Each step's charge is calibrated to this rate.
WORK_PER_SECOND = 5e7
DEFAULT_SECONDS = 12  # the default budget, in seconds at that rate
GRACE_WORK = 0.2 * WORK_PER_SECOND  # beyond a budget, for making a plan feasible


class WorkBudget:
    """An amount of work, to which every step of a solve is charged.

    Parameters
    ----------
    time_limit
        Seconds from now. The elapsed time then replaces the charges. With None no clock is read,
        so the result is reproducible.
    effort
        Without a `time_limit`, the size of the budget as a multiple of the default.

    Examples
    --------
    >>> budget = WorkBudget()
    >>> half = budget.split(0.5)
    >>> half.charge(half.total)
    >>> half.is_exhausted, budget.remaining / budget.total
    (True, 0.5)
    """

    def __init__(self, time_limit: float | None = None, effort: float = 1.0) -> None:
        self.is_timed = time_limit is not None
        seconds = effort * DEFAULT_SECONDS if time_limit is None else min(time_limit, 1e9)
        self.total = seconds * WORK_PER_SECOND
        self._charges = SimpleNamespace(total=0.0)  # shared with each budget from `split`
        self._start = self._read_meter()

    @property
    def spent(self) -> float:
        """The work done since this budget was created, which may exceed `total`."""
        return self._read_meter() - self._start

    @property
    def remaining(self) -> float:
        """The work that is left, or 0."""
        return max(self.total - self.spent, 0.0)

    @property
    def is_exhausted(self) -> bool:
        """Whether no work is left. Only the construction of a first plan may then continue."""
        return not self.remaining

    @property
    def is_overdrawn(self) -> bool:
        """Whether `GRACE_WORK` is used up too."""
        return self.spent > self.total + GRACE_WORK

    def charge(self, work: float) -> None:
        """Charge `work` to this budget, and to all that are related to it by `split`."""
        self._charges.total += work

    def split(self, share: float, max_work: float = inf) -> WorkBudget:
        """Return a sub-budget with `share` of the remaining work. Unused work stays in this one."""
        part = copy(self)
        part.total, part._start = min(share * self.remaining, max_work), self._read_meter()
        return part

    def clone(self) -> WorkBudget:
        """Return an independent copy, on which a solve repeats exactly. A deadline stays shared."""
        return deepcopy(self)

    def _read_meter(self) -> float:
        """Return the charges, or the time in work units, less that for compiling kernels."""
        if self.is_timed:
            return (monotonic() - get_compile_seconds()) * WORK_PER_SECOND
        return self._charges.total
