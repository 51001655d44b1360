"""The flows of a plan and the land under them, for the page and the chart to draw."""

import gzip
import json
from collections import Counter
from collections.abc import Iterator
from importlib.resources import files
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.path import Path
from matplotlib.transforms import Bbox

from intermodal._utils.plot_style import BLUE, ORANGE, SKY
from intermodal.planner.model.geography import Geography
from intermodal.problem import Floats

MAP_SIZE = 4000  # the places fill a square of this side around 0, 0
LAND_EXTENT = 2.5 * MAP_SIZE  # from the centre, to fill a viewport that is not square
MIN_DEGREES = 2  # across the square, so that a map of one town still shows a coast or a border
MAX_DEGREES = 240  # of land to each side, so that the globe does not repeat several times
MAX_LATITUDE = 85  # Mercator's projection puts the poles at infinity
OUTLINE_TOLERANCE = 2  # of a simplified outline: under a pixel before zooming
MAX_THICK_LANES, THICK_LINE, THIN_LINE = 20, 7, 2.5  # with more rail lanes, thick lines overlap
MAX_TRUCK_LINES = 300  # lines in a layer: more would hide the land and each other
ANTARCTICA = "010"  # it has no outline in Mercator's projection


class FlowMap(NamedTuple):
    """A map in Mercator projection, with x to the east and y to the south, as on a screen."""

    places: dict[str, list[float]]  # x and y by name, the busiest first
    # By road, to and from trains, and by rail: a label, a colour, and (from, to, containers).
    layers: list[tuple[str, str, list[tuple[str, str, int]]]]
    land: list[Floats]  # the outlines of countries and islands
    largest_flow: int  # in containers
    line_width: float  # of the largest flow


def build_flow_map(places: Geography, legs: pd.DataFrame, trains: pd.DataFrame) -> FlowMap | None:
    """Project the truck `legs` and the used `trains`. Return None if no flow has coordinates."""
    degrees = pd.DataFrame({"x": places.longitude, "y": places.latitude}, places.names).dropna()
    legs = legs[legs["status"] != "cancelled"] if "status" in legs else legs
    rail = trains.rename(columns={"origin": "from", "destination": "to", "used": "containers"})
    layers, traffic = [], Counter[str]()
    for label, colour, rows in [
        ("By road all the way", ORANGE, legs[legs["train"] == "road"]),
        ("By truck to or from a train", SKY, legs[legs["train"] != "road"]),
        ("By rail", BLUE, rail[rail["containers"] > 0]),
    ]:
        is_located = rows["from"].isin(degrees.index) & rows["to"].isin(degrees.index)
        rows = rows[is_located & (rows["from"] != rows["to"])]
        counts = rows.groupby(["from", "to"])["containers"].sum()
        for ends, count in counts.items():
            traffic.update(dict.fromkeys(ends, count))
        if colour != BLUE and len(counts) > MAX_TRUCK_LINES:
            label += f" (the {MAX_TRUCK_LINES} largest of {len(counts):,})"
            counts = counts.nlargest(MAX_TRUCK_LINES)
        layers.append((label, colour, [(*ends, count) for ends, count in counts.items()]))
    if not traffic:
        return None
    names = [name for name, _ in traffic.most_common()]
    longitude, latitude = degrees.loc[names].to_numpy().T
    # Wrap around opposite the busiest place, so that a map can cross the 180th meridian.
    longitude = longitude - 360 * np.round((longitude - longitude[0]) / 360)
    points = _project_mercator(longitude, latitude)
    centre = (points.min(axis=0) + points.max(axis=0)) / 2
    scale = MAP_SIZE / max(*np.ptp(points, axis=0), MIN_DEGREES)
    positions = dict(zip(names, ((points - centre) * scale).round(1).tolist(), strict=True))
    largest = max(count for *_, flows in layers for *_, count in flows)
    width = THICK_LINE if len(layers[-1][-1]) <= MAX_THICK_LANES else THIN_LINE
    return FlowMap(positions, layers, _clip_land(centre, scale), largest, width)


def _project_mercator(longitude: Floats, latitude: Floats) -> Floats:
    """Return the Mercator coordinates of the points, in degrees of longitude."""
    north = np.arcsinh(np.tan(np.radians(np.clip(latitude, -MAX_LATITUDE, MAX_LATITUDE))))
    return np.c_[longitude, -np.degrees(north)]


def _clip_land(centre: Floats, scale: float) -> list[Floats]:
    """Return the simplified outlines within `LAND_EXTENT` of `centre`, in map units."""
    extent, paths = min(LAND_EXTENT, MAX_DEGREES * scale), []
    box = Bbox([[-extent, -extent], [extent, extent]])
    for outline, turn in product(_read_outlines(), (-360, 0, 360)):
        paths.append(Path((outline - centre + (turn, 0)) * scale).clip_to_bbox(box))
    land = Path.make_compound_path(*paths)
    land.should_simplify, land.simplify_threshold = True, OUTLINE_TOLERANCE
    return list(map(np.asarray, land.to_polygons()))


def _read_outlines() -> Iterator[Floats]:
    """Yield Natural Earth's projected outlines. In TopoJSON, index ~k is arc k reversed."""
    path = files("intermodal.planner.reports") / "templates" / "vendor" / "countries-50m.json.gz"
    world = json.loads(gzip.decompress(path.read_bytes()))
    scale, shift = world["transform"]["scale"], world["transform"]["translate"]
    arcs = [np.cumsum(steps, axis=0) * scale + shift for steps in world["arcs"]]
    for country in world["objects"]["countries"]["geometries"]:
        if country.get("id") == ANTARCTICA:
            continue
        parts = [country["arcs"]] if country["type"] == "Polygon" else country["arcs"]
        for outer, *_ in parts:
            east, north = np.vstack([arcs[k] if k >= 0 else arcs[~k][::-1] for k in outer]).T
            yield _project_mercator(np.unwrap(east, period=360), north)
