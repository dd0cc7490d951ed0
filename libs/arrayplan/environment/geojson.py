"""GeoJSON features, for maps and site lists alike."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pyproj
import shapely

from arrayplan.environment import tags as tagging
from arrayplan.environment.buildings import BuildingCollector, Flaw
from arrayplan.errors import InputError
from arrayplan.units import Floats


class Feature(NamedTuple):
    """A feature's polygons or point in WGS 84 (None if it has neither), and its properties under lower-case keys."""

    shape: shapely.Geometry | None
    tags: dict[str, Any]


def read_features(document: Any, name: str) -> Iterator[Feature]:
    """Yield the features of a parsed GeoJSON file."""
    kind = document.get("type") if isinstance(document, dict) else None
    features = [document] if kind == "Feature" else document.get("features") if kind == "FeatureCollection" else None
    if not isinstance(features, list):
        raise InputError(f"{name} is JSON, but no GeoJSON FeatureCollection.")
    to_wgs84 = _transformer(document.get("crs"), name)
    for number, feature in enumerate(features, 1):
        try:
            shape = _shape(feature.get("geometry"))
            properties = feature.get("properties") or {}
            nested = properties.get("tags")
            tags = tagging.normal_tags({"id": feature.get("id")})
            tags |= tagging.normal_tags(properties) | tagging.normal_tags(nested if isinstance(nested, dict) else {})
        except (AttributeError, LookupError, TypeError, ValueError, OverflowError, RecursionError) as error:
            raise InputError(f"feature {number} of {name} is not valid GeoJSON: {error}.") from error
        if to_wgs84 and shape is not None:
            shape = shapely.transform(shape, to_wgs84.transform, interleaved=False)
        yield Feature(shape, tags)


def read_geojson_map(document: Any, collector: BuildingCollector) -> None:
    """Give the collector the buildings: every polygon, unless some are tagged as buildings and others are not."""
    features = list(read_features(document, collector.name))
    tagged = any("building" in tags for _, tags in features)
    bbox = document.get("bbox")
    if isinstance(bbox, list) and len(bbox) == 4 and all(isinstance(value, int | float) for value in bbox):
        collector.declare_bounds(*bbox)
    for shape, tags in features:
        if shape is None or isinstance(shape, shapely.Point):
            if "building" in tags:
                collector.flag(Flaw.BROKEN, shape)
        elif tagged and "building" not in tags and ("building:part" in tags or "height" not in tags):
            collector.flag(Flaw.UNTAGGED, shape)
        else:
            collector.add(shape, tags)


def _transformer(crs: Any, name: str) -> pyproj.Transformer | None:
    """Honour the `crs` member of GeoJSON's 2008 edition, which GIS programs still write."""
    if crs is None:
        return None
    try:
        source = pyproj.CRS.from_user_input(crs["properties"]["name"])
        if source.equals("OGC:CRS84", ignore_axis_order=True):
            return None
        return pyproj.Transformer.from_crs(source, "OGC:CRS84", always_xy=True)
    except (LookupError, TypeError, pyproj.exceptions.ProjError) as error:
        raise InputError(f"{name} names a coordinate system that is not known: {str(crs)[:200]}.") from error


def _shape(geometry: Any) -> shapely.Geometry | None:
    match geometry and geometry["type"]:
        case "Point":
            return shapely.points(_points([geometry["coordinates"]])[0])
        case "MultiPoint" if len(geometry["coordinates"]) == 1:
            return shapely.points(_points(geometry["coordinates"])[0])
        case "Polygon":
            return _polygon(geometry["coordinates"])
        case "MultiPolygon":
            return shapely.MultiPolygon([_polygon(rings) for rings in geometry["coordinates"]])
        case "GeometryCollection":
            parts = shapely.get_parts(np.array([_shape(part) for part in geometry["geometries"]], dtype=object))
            return shapely.MultiPolygon([part for part in parts if isinstance(part, shapely.Polygon)]) or None
        case None | "MultiPoint" | "LineString" | "MultiLineString":
            return None
        case other:
            raise ValueError(f"{other!r} is no geometry type")


def _polygon(rings: Any) -> shapely.Polygon:
    if not rings or len(rings[0]) < 3:
        return shapely.Polygon()
    return shapely.Polygon(_points(rings[0]), [_points(ring) for ring in rings[1:] if len(ring) >= 3])


def _points(positions: Any) -> Floats:
    points = np.array([(position[0], position[1]) for position in positions], dtype=float)
    if points.ndim != 2 or not np.isfinite(points).all():
        raise ValueError("a coordinate is not a finite number")
    return points
