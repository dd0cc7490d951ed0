"""The user's own polygons and points: the area to serve, zones with no sites, and demand.

They are settings, held as GeoJSON text in WGS 84, so that a plan and a request carry them whole.
"""

import functools
import json
import math
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import shapely

from arrayplan import files
from arrayplan.environment.buildings import mend
from arrayplan.environment.frame import Frame
from arrayplan.environment.geojson import read_features
from arrayplan.environment.grid import Grid
from arrayplan.environment.tables import read_places, typed_number
from arrayplan.errors import EmptyCellError, InputError
from arrayplan.settings import OVERLAY_SETTINGS, Settings
from arrayplan.units import Floats, Geometries

_WEIGHT_KEYS = "weight", "demand", "people", "population"


class Overlay(NamedTuple):
    """Shapes in degrees, with their weights if they are demand."""

    shapes: Geometries
    weights: Floats
    tree: shapely.STRtree


def overlay_text(path: Path, setting: str) -> str:
    """Return a file as the text of a setting. Demand may also be a list of points in any of a site list's formats."""
    head = files.head(path)
    if setting == "demand" and not head.decode(files.marked_encoding(head) or "latin-1", "replace").lstrip().startswith(
        "{"
    ):
        rows = read_places(path).rows
        weights = [typed_number(row.text(*_WEIGHT_KEYS), f"the weight in {row.where}") for row in rows]
        return _text(shapely.points(np.reshape([(row.lon, row.lat) for row in rows], (-1, 2))), np.array(weights))
    return _text(*parse_overlay(files.read_text(path)[0], setting)[:2])


def _text(shapes: Geometries, weights: Floats) -> str:
    features = [
        {"type": "Feature", "properties": {"weight": weight}, "geometry": shape.__geo_interface__}
        for shape, weight in zip(shapes, weights.tolist(), strict=True)
    ]
    return json.dumps({"type": "FeatureCollection", "features": features}, separators=(",", ":"))


@functools.lru_cache(maxsize=6)
def parse_overlay(text: str, setting: str) -> Overlay:
    """Return the shapes in a setting's text."""
    name, shapes, weights = f"the {setting.replace('_', ' ')}", [], []
    try:
        for number, (shape, tags) in enumerate(read_features(files.parse_json(text, name), name), 1):
            where, is_demand = f"feature {number} of {name}", setting == "demand"
            shape = shape if shape is None or shape.is_valid else mend(shape)
            if not shape or not (is_demand or shape.area):
                raise InputError(f"{where} is no polygon{' and no single point' * is_demand}.")
            if not (np.abs(shape.bounds) <= (180, 90) * 2).all():
                raise InputError(f"{where} is not in longitude and latitude, and names no coordinate system.")
            typed = next((tags[key] for key in _WEIGHT_KEYS if key in tags), "") if is_demand else 1
            if not 0 <= (weight := typed_number(typed, f"the weight of {where}")) <= 1e12:
                raise InputError(f"the weight of {where} must be from 0 to 1e12.")
            shapes.append(shape)
            weights.append(weight)
    except InputError as error:
        raise InputError(str(error), setting) from error
    return Overlay(geometries := np.array(shapes, object), np.array(weights), shapely.STRtree(geometries))


def cut_overlays(settings: Settings, window: shapely.Geometry) -> Settings:
    """Return the settings with only those shapes that touch `window`, in degrees."""
    cut = {}
    for setting in OVERLAY_SETTINGS:
        if text := getattr(settings, setting):
            cut[setting] = _text(*_near(parse_overlay(text, setting), window))
    return replace(settings, **cut)  # type: ignore[arg-type]


def _near(overlay: Overlay, window: shapely.Geometry) -> tuple[Geometries, Floats]:
    near = np.sort(overlay.tree.query(window, predicate="intersects"))
    return overlay.shapes[near], overlay.weights[near]


def local_area(settings: Settings, setting: str, frame: Frame, window: shapely.Geometry) -> shapely.Geometry:
    """Return the union of a setting's polygons within `window`, in the cell's metres."""
    shapes, _ = _near(parse_overlay(getattr(settings, setting), setting), window)
    return shapely.union_all(mend(frame.shapes_to_local(shapely.intersection(shapes, window))))


def framed(settings: Settings) -> Settings:
    """Return the settings with a cell that just holds the area to serve, if they have that area and no centre."""
    if (
        settings.center
        or not settings.serve_area
        or not len(shapes := parse_overlay(str(settings.serve_area), "serve_area").shapes)
    ):
        return settings
    lon, lat = np.reshape(shapely.total_bounds(shapes), (2, 2)).mean(axis=0).tolist()
    frame = Frame((lat, lon), settings.rotation_deg)
    low, high = np.reshape(shapely.total_bounds(frame.shapes_to_local(shapes)), (2, 2))
    lon, lat = frame.to_lonlat((low + high)[None] / 2)[0].round(8).tolist()
    width_m, depth_m = (math.ceil(side_m / settings.spacing_m - 1e-3) * settings.spacing_m for side_m in high - low)
    return replace(settings, center=(lat, lon), size_m=(width_m, depth_m))


def user_weights(
    grid: Grid, settings: Settings, frame: Frame, window: shapely.Geometry, water: shapely.Geometry, warnings: list[str]
) -> Floats:
    """Return how much each user counts: 0 on water and outside the area to serve, else its demand or 1."""
    counts = ~shapely.intersects_xy(water, *grid.users_xy.T)
    if settings.serve_area:
        counts &= shapely.intersects_xy(local_area(settings, "serve_area", frame, window), *grid.users_xy.T)
    weights: Floats = counts.astype(float)
    if settings.demand and counts.any():
        shapes, demand = _near(parse_overlay(str(settings.demand), "demand"), window)
        weights[counts] = _spread(
            frame.shapes_to_local(shapes), demand, grid.users_xy[counts], grid, settings, warnings
        )
    if not weights.any():
        raise EmptyCellError("the cell has no users that count: none is on land, in the area to serve and has demand.")
    return weights


def _spread(
    shapes: Geometries, demand: Floats, users_xy: Floats, grid: Grid, settings: Settings, warnings: list[str]
) -> Floats:
    """Share the part of each shape's demand that lies in the cell among the users in it, or give it to the nearest."""
    half_m = np.array(settings.size_m) / 2 + grid.spacing_m / 2
    inside = shapely.intersection(shapes, shapely.box(*-half_m, *half_m))
    users, weights, moved = shapely.STRtree(shapely.points(users_xy)), np.zeros(len(users_xy)), 0.0
    for shape, part, amount in zip(shapes, inside, demand, strict=True):
        if part.is_empty:
            continue
        amount *= part.area / shape.area if shape.area else 1
        if not len(takers := users.query(part, predicate="intersects")):
            takers, distance_m = users.query_nearest(part, return_distance=True)
            takers, moved = takers[takers.argmin()][None], moved + amount * (distance_m[0] > grid.spacing_m)
        weights[takers] += amount / len(takers)
    if moved:
        warnings.append(
            f"{moved / weights.sum():.0%} of the demand lies where no user is, and went to the nearest users."
        )
    return weights
