"""Places, and the distances between them."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from intermodal.planner.conventions import TimeZones, fold_label
from intermodal.problem import Floats, Ints

INVALID_PLACE = 0  # the index of the place in an invalid cell
EARTH_RADIUS_KM = 6371.0


@dataclass(frozen=True)
class Geography:
    """Places by index. Arrays of indices broadcast, and an unknown distance is NaN."""

    names: list[str]
    latitude: Floats
    longitude: Floats
    pairs: Ints  # the listed road distances, as sorted origin * places + destination
    km: Floats
    time_zones: TimeZones = field(default_factory=TimeZones)  # for showing times

    @classmethod
    def build(
        cls, names: list[str], degrees: Floats, listed: dict[tuple[int, int], float]
    ) -> Geography:
        """Index the `listed` distances. One applies in both directions, unless both are listed."""
        symmetric = {(b, a): km for (a, b), km in listed.items()} | listed
        pairs = sorted(symmetric)
        keys = [a * len(names) + b for a, b in pairs] + [len(names) ** 2]  # a sentinel
        km = [symmetric[pair] for pair in pairs] + [np.nan]
        return cls(names, degrees[:, 0], degrees[:, 1], np.array(keys), np.array(km))

    @cached_property
    def _indices(self) -> dict[str, int]:
        return {fold_label(name): index for index, name in enumerate(self.names)}

    def find_places(self, names: Iterable[str]) -> Ints:
        """Return the index of each of `names`, or INVALID_PLACE."""
        return np.array([self._indices.get(fold_label(x), INVALID_PLACE) for x in names], np.int64)

    def add_places(self, places: dict[str, tuple[float, float]]) -> Geography:
        """Return the geography with the missing ones of `places`, by latitude and longitude."""
        added = [name for name in places if fold_label(name) not in self._indices]
        degrees = np.vstack([np.c_[self.latitude, self.longitude], *(places[x] for x in added)])
        count, (a, b) = len(degrees), np.divmod(self.pairs[:-1], len(self.names))
        names, pairs = [*self.names, *added], np.r_[a * count + b, count**2]
        return Geography(names, degrees[:, 0], degrees[:, 1], pairs, self.km, self.time_zones)

    def get_great_circle_km(self, a: Ints, b: Ints) -> Floats:
        """Return the great-circle distance in km, by the haversine formula."""
        latitude, longitude = np.radians(self.latitude), np.radians(self.longitude)
        north, east = latitude[a] - latitude[b], longitude[a] - longitude[b]
        cosines = np.cos(latitude[a]) * np.cos(latitude[b])
        haversine = np.sin(north / 2) ** 2 + cosines * np.sin(east / 2) ** 2
        return 2 * EARTH_RADIUS_KM * np.arcsin(np.sqrt(np.minimum(haversine, 1)))

    def get_listed_km(self, a: Ints, b: Ints) -> Floats:
        """Return the km from the table of distances: NaN if unlisted, 0 from a place to itself."""
        key = a * len(self.names) + b
        index = np.searchsorted(self.pairs, key)
        return np.where(a == b, 0, np.where(self.pairs[index] == key, self.km[index], np.nan))
