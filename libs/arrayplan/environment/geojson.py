"""GeoJSON features, for maps and site lists alike."""

import re
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pyproj
import shapely

from arrayplan.environment import tags as tagging
from arrayplan.errors import InputError
from arrayplan.units import Floats


class Feature(NamedTuple):
    """A feature's polygons or point in WGS 84 (None if it has neither), and its properties under lower-case keys."""

    shape: shapely.Geometry | None
    tags: dict[str, Any]


def read_features(document: Any, name: str) -> Iterator[Feature]:
    """Yield the features of a parsed GeoJSON file."""
    kind = document.get("type") if isinstance(document, dict) else None
    if kind in ("Polygon", "MultiPolygon"):
        document, kind = {"geometry": document, "crs": document.get("crs")}, "Feature"
    features = [document] if kind == "Feature" else document.get("features") if kind == "FeatureCollection" else None
    if not isinstance(features, list):
        raise InputError(f"{name} is JSON, but no GeoJSON FeatureCollection.")
    transform = to_wgs84(document.get("crs"), name)
    for number, feature in enumerate(features, 1):
        shape, tags = read_feature(feature, f"feature {number} of {name}")
        yield Feature(shapely.transform(shape, transform, interleaved=False) if transform else shape, tags)


def read_feature(feature: Any, where: str) -> Feature:
    """Return one feature, in the file's own coordinates."""
    try:
        return Feature(_shape(feature.get("geometry")), feature_tags(feature))
    except (AttributeError, LookupError, TypeError, ValueError, OverflowError, RecursionError) as error:
        raise InputError(f"{where} is not valid GeoJSON: {error}.") from error


def feature_tags(feature: dict[str, Any]) -> dict[str, Any]:
    """Return a feature's id and properties, those under `tags` included, under lower-case keys."""
    tags: dict[str, Any] = {}
    for properties in ({"id": feature.get("id")}, feature.get("properties")):
        tags |= tagging.normal_tags(properties) if isinstance(properties, dict) else {}
    return tags | (tagging.normal_tags(tags["tags"]) if isinstance(tags.get("tags"), dict) else {})


def to_wgs84(crs: Any, name: str) -> Callable[..., Any] | None:
    """Return the transformation from a system that is named by text, or by the `crs` member of 2008's GeoJSON."""
    if not crs:
        return None
    try:
        text = crs if isinstance(crs, str) else str(crs["properties"]["name"])
        if re.search(r"grids|file\s*[=\[]|init\s*=(?!epsg:)|pipeline", text, re.IGNORECASE) or text.lstrip()[:1] == "{":
            raise InputError(f"the coordinate system of {name} may not refer to files: use its EPSG code.", "crs")
        source = pyproj.CRS.from_user_input(text)
        if source.equals("OGC:CRS84", ignore_axis_order=True):
            return None
        return pyproj.Transformer.from_crs(source, "OGC:CRS84", always_xy=True).transform
    except (LookupError, TypeError, pyproj.exceptions.ProjError) as error:
        raise InputError(f"the coordinate system of {name} is not known: {str(crs)[:200]}.", "crs") from error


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
