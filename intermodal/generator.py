"""The paper's random instances."""

import numpy as np

from intermodal._utils.errors import InputError, check_integer, check_nonnegative
from intermodal.problem import Ints, Problem, make_read_only

# The ranges of section 4 of the paper. Drayage is the truck haul to and from a train.
RAIL_KM = (2000, 2500)
DRAYAGE_KM = (30, 200)


def generate(
    n: int,
    t: int,
    gamma: float = 0.65,
    wagons: str | int = "few",
    handling: float = 60,
    seed: int = 0,
) -> Problem:
    """Draw an instance as in section 4 of the paper.

    Train i runs r[i] km, and task j needs d[j,i] km by truck to use it. That option costs
    ``d[j,i] + handling + gamma * r[i]``, and road costs ``min_i(r[i] - d[j,i])``. The distances
    depend on n, t and seed alone, and are the same on every platform and numpy version.

    Parameters
    ----------
    n, t
        The numbers of tasks and trains.
    gamma
        The cost of a rail kilometre, where a road kilometre costs 1.
    wagons
        For each train: "few" is ``n // t + 1``, "many" is ``2 * (n // t)``, or give a number.
    handling
        The cost of moving a container onto a train and off it.
    seed
        A non-negative integer.

    Returns
    -------
    Problem

    Examples
    --------
    >>> generate(50, 10)
    Problem(50 tasks, 10 trains, 60 wagons)
    """
    n, t = check_integer("n", n), check_integer("t", t, minimum=1)
    gamma, handling = check_nonnegative("gamma", gamma), check_nonnegative("handling", handling)
    wagons_per_train = compute_wagon_count(n, t, wagons)
    rail, drayage = compute_distances(n, t, check_integer("seed", seed))
    cost = np.empty((n, t + 1))
    cost[:, 0] = (rail - drayage).min(axis=1)
    cost[:, 1:] = drayage + handling + gamma * rail
    return Problem(make_read_only(cost), np.full(t, wagons_per_train))


def compute_wagon_count(n: int, t: int, wagons: str | int) -> int:
    """Return each train's wagons at the level "few" or "many", or the number given."""
    if not isinstance(wagons, str):
        return check_integer("wagons", wagons)
    levels = {"few": n // t + 1, "many": 2 * (n // t)}
    if wagons not in levels:
        raise InputError(f"wagons must be 'few', 'many' or a number, not {wagons!r}")
    return levels[wagons]


def create_random_state(seed: int, *sizes: int) -> np.random.RandomState:
    """Return a generator whose stream is fixed across numpy versions, for a `seed` of any size."""
    high, low = divmod(check_integer("seed", seed), 2**32)  # RandomState takes words of 32 bits
    words = [low, *sizes]
    while high:
        high, word = divmod(high, 2**32)
        words.append(word)
    return np.random.RandomState(words if len(words) > 1 else low)


def compute_distances(n: int, t: int, seed: int) -> tuple[Ints, Ints]:
    """Return one instance's integer kilometres: r by rail (t), and d by truck (n x t)."""
    # numpy keeps the raw stream fixed between releases, but not `Generator.integers`.
    stream = np.random.PCG64([seed, n, t])

    def draw_uniform(low: int, high: int, size: int) -> Ints:
        return low + (stream.random_raw(size) % np.uint64(high - low + 1)).astype(np.int64)

    return draw_uniform(*RAIL_KM, size=t), draw_uniform(*DRAYAGE_KM, size=n * t).reshape(n, t)
