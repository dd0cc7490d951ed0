"""Maps in JSON: GeoJSON (Overture's too, and one feature a line) and Overpass answers."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import shapely

from arrayplan.environment.buildings import BuildingCollector
from arrayplan.environment.geojson import feature_tags, read_feature, to_wgs84
from arrayplan.environment.readers.elements import CREDIT, Elements
from arrayplan.environment.readers.features import MapOptions, add_feature, choose_height_key
from arrayplan.environment.readers.streams import json_members
from arrayplan.errors import InputError

_LISTS = "features", "elements"
_ELEMENT_TYPES = "node", "way", "relation", "area", "count"
_MAX_KEYS = 10_000


def read_json_map(path: Path, collector: BuildingCollector, options: MapOptions) -> None:
    """Give the collector every building. The first pass finds what the file says of itself, wherever it says it."""
    header, keys, name = dict[str, Any](), set[str](), collector.name
    for key, value in _items(path, name):
        if key == "features" and len(keys) < _MAX_KEYS and isinstance(value, dict):
            keys.update(feature_tags(value))
        header[key] = value
    if (
        isinstance(bbox := header.get("bbox"), list)
        and len(bbox) == 4
        and all(isinstance(v, int | float) for v in bbox)
    ):
        collector.declare_bounds(*bbox)
    if "elements" in header or "osm3s" in header:
        _read_overpass(path, collector, str(header.get("remark", "")))
        return
    if "features" not in header and header.get("type") != "FeatureCollection":
        raise InputError(f"{name} is JSON, but no GeoJSON FeatureCollection or Overpass answer.")
    if str(header.get("format")).startswith("arrayplan."):  # the options were for the map that this came from
        options = MapOptions()
    collector.credit = _credit(header, keys)
    choose_height_key(collector, keys, options)
    transform = to_wgs84(options.crs or header.get("crs"), name)
    features = (value for key, value in _items(path, name) if key == "features")
    for number, feature in enumerate(features, 1):
        shape, tags = read_feature(feature, f"feature {number} of {name}")
        shape = shapely.transform(shape, transform, interleaved=False) if transform else shape
        add_feature(collector, shape, tags, others_are_tagged="building" in keys)


def _items(path: Path, name: str) -> Iterator[tuple[str, Any]]:
    """Yield a file's members, where an object that is itself a feature counts as one of "features"."""
    members: dict[str, Any] = {}
    for key, value in json_members(path, name, _LISTS):
        if key in _LISTS:
            yield key, value
        elif key and len(members) < _MAX_KEYS:
            members[key] = value
        elif not key:
            is_feature = members.get("type") == "Feature"
            yield from [("features", members), ("crs", members.get("crs"))] if is_feature else members.items()
            members = {}


def _credit(header: dict[str, Any], keys: set[str]) -> str:
    if {"sources", "version"} <= keys:
        return f"Overture Maps Foundation, {CREDIT}"
    stated = str(header.get("copyright") or "")[:300]
    return CREDIT if "openstreetmap.org" in stated or {"@id", "osm_id"} & keys else stated


def _read_overpass(path: Path, collector: BuildingCollector, remark: str) -> None:
    collector.credit, elements = CREDIT, Elements(collector)
    elements.remark(remark)

    def inline(holder: dict[str, Any]) -> list[tuple[float, float]]:
        return [(p["lon"], p["lat"]) if p else (math.nan, math.nan) for p in holder.get("geometry") or ()]

    for number, element in enumerate((value for key, value in _items(path, collector.name) if key == "elements"), 1):
        try:
            if (kind := element["type"].strip().lower()) not in _ELEMENT_TYPES:
                raise TypeError(f"{kind[:20]!r} is no type of element")
            if kind == "node" and "lat" in element:
                elements.node(element["id"], element["lon"], element["lat"])
            elif kind == "way":
                elements.way(element["id"], element.get("nodes", ()), inline(element), element.get("tags") or {})
            elif kind == "relation":
                members = [(each["ref"], inline(each)) for each in element.get("members", ()) if each["type"] == "way"]
                elements.relation(element["id"], members, element.get("tags") or {})
        except (AttributeError, LookupError, TypeError, OverflowError) as error:
            raise InputError(f"element {number} of {collector.name} is not what Overpass writes: {error!r}.") from error
    elements.finish()
