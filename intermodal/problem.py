"""The problem: what each task costs on each option, and how many wagons each train has."""

from collections import Counter
from collections.abc import Iterable, Mapping
from copy import copy
from functools import cached_property
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from intermodal._utils import labels
from intermodal._utils.errors import InputError, format_count, format_list

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Int32s = NDArray[np.int32]
Bools = NDArray[np.bool_]
Records = NDArray[Any]  # a structured array

ROAD = 0  # the option index of road; train i is option i
UNLIMITED = 2**53  # wagons: up to here a float holds every integer, and no plan needs more
# A load may exceed its limit by this fraction, so that 0.1 + 0.2 fits into 0.3.
LOAD_TOLERANCE = 1e-11
MAX_HOLDS = 10**308  # about the largest float; a Python integer can be larger


class Limit(NamedTuple):
    """A capacity of the trains other than their wagons, such as tonnes or length."""

    takes: Floats  # how much of it one container of each task takes: n, or n x t
    holds: Floats  # how much each train holds: t, with inf for no limit

    def get_demand(self, task: Ints, option: Ints) -> Floats:
        """Return the demand of one container of each `task` on its `option`: 0 on road."""
        if not len(self.holds):
            return np.zeros(len(task))
        takes = self.takes[task] if self.takes.ndim == 1 else self.takes[task, option - 1]
        return np.where(option == ROAD, 0.0, takes)

    def compute_load(self, task: Ints, option: Ints, amount: Ints | int = 1) -> Floats:
        """Return each train's load, if `amount` containers of each task go on its option."""
        loads = np.bincount(option, self.get_demand(task, option) * amount, len(self.holds) + 1)
        return np.asarray(loads[1:], np.float64)

    @property
    def max_load(self) -> Floats:
        """The largest load that counts as fitting each train."""
        return self.holds * (1 + LOAD_TOLERANCE)


class Problem:
    """n tasks of one container each, to be sent by road or on one of t trains.

    Parameters
    ----------
    cost
        n x (t+1) array-like, the paper's c. Column 0 is road and column i is train i; ``inf``
        closes an option. It is copied, unless it is a read-only float64 array that owns its data.
    wagons
        The t trains' free wagons, the paper's l: whole numbers >= 0, ``inf`` or "unlimited".
        Anything above 2**53 is kept as 2**53.
    tasks, trains
        Distinct names. The defaults are 1, 2, ... and T1, T2, ...
    limits
        ``{name: (takes, holds)}``, such as tonnes or length. `takes` is what each task takes: n
        numbers, or n x t if that depends on the train. On each train they may add up to its entry
        of `holds`, which is ``inf`` for no limit. Road has no limits.

    pandas input is aligned by its labels, and a column called road may stand anywhere. Labels that
    do not match are refused, and so are row numbers in two different orders.

    Examples
    --------
    >>> problem = Problem([[8, 1, 4], [8, 2, 9], [8, 6, 3]], wagons=[1, 1])
    >>> problem
    Problem(3 tasks, 2 trains, 2 wagons)
    >>> problem.lower_bound
    6.0
    >>> Problem(problem.cost, [3, 3], limits={"tonnes": ([20, 15, 10], [30, 25])})
    Problem(3 tasks, 2 trains, 6 wagons, limits on tonnes)
    """

    def __init__(
        self,
        cost: ArrayLike,
        wagons: ArrayLike,
        tasks: Iterable[object] | None = None,
        trains: Iterable[object] | None = None,
        limits: Mapping[str, tuple[ArrayLike, ArrayLike]] | None = None,
    ) -> None:
        self._cost = _convert_cost(cost)
        n, option_count = self._cost.shape
        self._tasks = _validate_names("task", tasks, n)
        self._trains = _validate_names("train", trains, option_count - 1)
        self._task_labels = labels.get_known_labels(tasks, self._tasks)
        self._train_labels = labels.get_known_labels(trains, self._trains)
        if hasattr(cost, "axes"):  # a DataFrame; pandas itself is slow to import
            indexer = labels.align_cost(cost, self._task_labels, self._train_labels)
            self._cost = make_read_only(self._cost[indexer])
        self._wagons = self._validate_wagons(wagons)
        if n and not self._cost.min() > -np.inf:  # one pass finds both NaN and -inf
            task, option = np.argwhere(~(self._cost > -np.inf))[0]
            raise InputError(
                f"cost[{task}, {option}] (task {self.tasks[task]}, {self._options[option]}) is "
                f"{self._cost[task, option]}: give a number, or inf to close the option"
            )
        self._limits = {
            str(name): self._validate_limit(name, *pair) for name, pair in _get_limit_items(limits)
        }

    @classmethod
    def from_frame(cls, cost: Any, wagons: Any, limits: Any = None) -> Problem:
        """Create a problem whose tasks and trains are named by the rows and columns of `cost`.

        Parameters
        ----------
        cost, wagons, limits
            As for `Problem`, but each table or list may also be a dict.

        Examples
        --------
        >>> Problem.from_frame({"north": [3, 4], "road": [9, 9]}, {"north": 1}).trains
        ('north',)
        """
        import pandas as pd

        def align_labels(name: str, values: Any, *indexes: Any) -> Any:
            """Order `values` by `indexes`. Dict keys become text, so even 0 and 1 are labels."""
            if isinstance(values, Mapping):
                values = {
                    str(key): align_labels(name, item, indexes[0]) for key, item in values.items()
                }
                values = (pd.DataFrame if any(map(np.ndim, values.values())) else pd.Series)(values)
            axes = [([labels.to_labels(index)], ()) for index in indexes]
            return labels.align_values(name, values, *axes)

        cost = pd.DataFrame(cost)
        tasks, trains = cost.index, cost.columns[labels.order_road_first(cost.columns)[1:]]
        aligned_limits = {}
        for name, (takes, holds) in _get_limit_items(limits):
            takes = align_labels(f"{name}'s takes", takes, tasks, trains)
            aligned_limits[name] = takes, align_labels(f"{name}'s holds", holds, trains)
        task_names = None if labels.is_row_numbers(tasks) else tasks
        train_names = None if labels.is_row_numbers(cost.columns) else trains
        return cls(
            cost, align_labels("wagons", wagons, trains), task_names, train_names, aligned_limits
        )

    @property
    def cost(self) -> Floats:
        """The read-only n x (t+1) cost matrix."""
        return self._cost

    @property
    def wagons(self) -> Ints:
        """The read-only free wagons of the t trains."""
        return self._wagons

    @property
    def limits(self) -> Mapping[str, Limit]:
        """The read-only ``(takes, holds)`` of each limit, by name."""
        return MappingProxyType(self._limits)

    @cached_property
    def tasks(self) -> tuple[str, ...]:
        """The tasks' names."""
        return self._tasks or tuple(str(j + 1) for j in range(len(self.cost)))

    @cached_property
    def trains(self) -> tuple[str, ...]:
        """The trains' names."""
        return self._trains or tuple(f"T{i}" for i in range(1, self.cost.shape[1]))

    @cached_property
    def lower_bound(self) -> float:
        """The cost if trains had no limits at all: the paper's LB (Proposition 1)."""
        return float(self.cost.min(axis=1).sum())

    @property
    def _options(self) -> tuple[str, ...]:
        return ("road", *self.trains)

    def _align_by_task(self, name: str, values: Any) -> Any:
        """Align pandas input with a row for each task, and optionally a column for each train."""
        if not hasattr(values, "axes"):
            return values
        axes = (self._task_labels, self.tasks), (self._train_labels, self.trains)
        return labels.align_values(name, values, *axes)

    def _without_limits(self) -> Problem:
        """Return the relaxation that has only the wagon counts. It shares this problem's arrays."""
        relaxed = copy(self)
        relaxed._limits = {}
        return relaxed

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Make the arrays of a copy read-only again, as the kernels are compiled for that type."""
        vars(self).update(state)
        for arrays in (self._cost, self._wagons), *self._limits.values():
            for array in arrays:
                make_read_only(array)

    def __repr__(self) -> str:
        sizes = (len(self.cost), len(self.wagons), sum(self.wagons.tolist()))
        parts = list(map(format_count, sizes, ("task", "train", "wagon"), strict=False))
        if UNLIMITED in self.wagons:
            parts[-1] = "unlimited wagons"
        if self.limits:
            parts.append(f"limits on {format_list(self.limits)}")
        return f"Problem({', '.join(parts)})"

    def _validate_wagons(self, wagons: Any) -> Ints:
        is_int64 = type(wagons) is np.ndarray and wagons.dtype == np.int64
        has_right_shape = is_int64 and wagons.shape == (self._cost.shape[1] - 1,)
        if has_right_shape and not np.count_nonzero(wagons < 0):
            # A fast path, as the full validation would dominate the time of a small solve.
            return make_read_only(np.minimum(wagons, UNLIMITED))
        given = self._convert_per_train("wagons", wagons, UNLIMITED)
        if (train := find_first(~(given >= 0) | (np.floor(given) != given))) is not None:
            raise InputError(
                f"train {self.trains[train]} has {given[train]:g} wagons: "
                "give a whole number of at least 0, or inf for no limit"
            )
        return make_read_only(np.minimum(given, UNLIMITED).astype(np.int64))

    def _validate_limit(self, name: str, takes: Any, holds: Any) -> Limit:
        n, t = len(self.cost), len(self.wagons)
        takes = _convert_to_floats(f"{name}'s takes", self._align_by_task(f"{name}'s takes", takes))
        if takes.shape not in ((n,), (n, t)):
            raise InputError(
                f"{name}'s takes must list {format_count(n, 'number')}, one for each task, or be "
                f"{n} x {t} (tasks x trains, without road), but its shape is {takes.shape}"
            )
        if len(invalid := np.argwhere(~(takes >= 0) | (takes == np.inf))):
            cell = tuple(invalid[0])
            suffix = f" on {self.trains[cell[1]]}" if takes.ndim == 2 else ""
            raise InputError(
                f"task {self.tasks[cell[0]]} takes {takes[cell]:g} {name}{suffix}: "
                "give a finite number of at least 0"
            )
        holds = self._convert_per_train(f"{name}'s holds", holds, MAX_HOLDS)
        if (train := find_first(~(holds >= 0))) is not None:
            raise InputError(
                f"train {self.trains[train]} holds {holds[train]:g} {name}: "
                "give a number of at least 0, or inf for no limit"
            )
        return Limit(make_read_only(takes), make_read_only(holds))

    def _convert_per_train(self, name: str, values: Any, maximum: float) -> Floats:
        """Return one float for each train. A Series is aligned by its labels."""
        if hasattr(values, "axes"):
            values = labels.align_values(name, values, (self._train_labels, self.trains))
        array, train_count = _convert_to_floats(name, values, maximum), self.cost.shape[1] - 1
        if array.shape != (train_count,):
            raise InputError(
                f"cost has columns for road and {format_count(train_count, 'train')}, so {name} "
                f"must list {format_count(train_count, 'number')}, but its shape is {array.shape}"
            )
        return array


def find_first(mask: Bools) -> int | None:
    """Return the index of the first True in `mask`, or None if there is none."""
    return int(mask.argmax()) if np.count_nonzero(mask) else None


def make_read_only(array: NDArray[Any]) -> NDArray[Any]:
    """Make an array read-only, and return it. It must not be an array of the user's."""
    array.setflags(write=False)
    return array


def _get_limit_items(limits: Any) -> Iterable[tuple[str, Any]]:
    """Validate the structure of `limits`, and return its (name, (takes, holds)) items."""
    if limits is None:
        return ()
    if not isinstance(limits, Mapping):
        raise InputError("limits must be a dict, such as {'tonnes': (takes, holds)}")
    if len(set(map(str, limits))) < len(limits):
        raise InputError("the names of limits must differ")
    for name, pair in limits.items():
        if not isinstance(pair, tuple | list) or len(pair) != 2:
            raise InputError(f"limit {name!r} must be a pair: (takes, holds)")
    return limits.items()


def _convert_cost(cost: Any) -> Floats:
    """Convert `cost` to the array type that the kernels are compiled for, copying if necessary."""
    is_owner = type(cost) is np.ndarray and cost.flags.owndata and cost.flags.c_contiguous
    is_shareable = is_owner and cost.dtype == np.float64 and not cost.flags.writeable
    matrix = cost if is_shareable else make_read_only(_convert_to_floats("cost", cost))
    if matrix.ndim != 2 or matrix.shape[1] == 0:
        raise InputError(
            "cost must have a row for each task, and a column for road and for each train, "
            f"but its shape is {matrix.shape}"
        )
    return matrix


def _convert_to_floats(name: str, values: Any, maximum: float = np.inf) -> Floats:
    """Copy `values` to float64, and reject what NumPy would convert with a silent loss.

    Python integers can overflow a float, so they are clipped to `maximum`. If that is finite, the
    string "unlimited" is converted to inf.
    """
    if isinstance(values, np.ma.MaskedArray):
        values = np.ma.filled(values.astype(float), np.nan)
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError(f"the rows of {name} differ in length") from None
    if array.ndim == 0 and isinstance(array.item(), dict):
        raise InputError(f"{name} is a dict: use Problem.from_frame, which reads labels")
    if array.dtype.kind in "cmM":
        raise InputError(f"{name} must hold real numbers, not {array.dtype}")
    if array.dtype.kind not in "fiub":
        array = array.astype(object)
        for index, value in np.ndenumerate(array):
            if maximum < np.inf and str(value).lower() == "unlimited":
                value = np.inf
            try:
                array[index] = float(min(value, maximum) if isinstance(value, int) else value)
            except TypeError, ValueError, OverflowError:
                raise InputError(f"{name}{list(index)} is {value!r}, not a number") from None
    return np.array(array, dtype=np.float64, order="C")


def _validate_names(kind: str, given: Iterable[object] | None, count: int) -> labels.Labels | None:
    """Return the `count` distinct names as strings, or None if none are given."""
    if given is None:
        return None
    names = labels.to_labels(given)
    if len(names) != count:
        raise InputError(f"cost has {format_count(count, kind)}, but {len(names)} are named")
    if repeated := [name for name, frequency in Counter(names).items() if frequency > 1]:
        raise InputError(f"{kind} names must differ, but these repeat: {format_list(repeated)}")
    return names
