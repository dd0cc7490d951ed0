"""GeoPackage, Shapefile and FlatGeobuf, read with pyogrio."""

import re
import warnings
from collections.abc import Sequence
from pathlib import Path

import pyogrio
import pyogrio.errors
import pyogrio.raw
import shapely

from arrayplan.environment.buildings import BuildingCollector
from arrayplan.environment.geojson import to_wgs84
from arrayplan.environment.readers.elements import CREDIT
from arrayplan.environment.readers.features import MapOptions, add_feature, choose_height_key
from arrayplan.environment.tags import normal_tags
from arrayplan.errors import InputError

_BUILDINGS = re.compile(r"build|bldg|footprint|b[aâ]ti|geb(ae|ä)ude|gebouw|edifici|budov", re.IGNORECASE)
_BATCH = 5_000


def read_gis(paths: Sequence[Path], collector: BuildingCollector, options: MapOptions) -> None:
    """Give the collector the buildings of the one building layer among the files."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # GDAL's notes on what is mended and counted later
            _read_layer(*_choose_layer(paths, collector.name, options), collector, options)
    except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError, shapely.errors.GEOSException) as error:
        cause = str(error).split(";")[0].replace(f"{paths[0].parent}/", "")
        raise InputError(f"{collector.name} is cut off or damaged: {cause}") from error


def _choose_layer(paths: Sequence[Path], name: str, options: MapOptions) -> tuple[Path, str]:
    layers = {
        str(layer): path
        for path in paths
        for layer, kind in pyogrio.list_layers(path)
        if kind and re.search("Polygon|Surface|Unknown|Collection", kind)
    }
    if options.layer:
        chosen = [layer for layer in layers if layer.casefold() == options.layer.casefold()]
    else:
        exact = [layer for layer in layers if layer.casefold() in ("building", "buildings")]
        chosen = exact or [layer for layer in layers if len(layers) == 1 or _BUILDINGS.search(layer)]
    if len(chosen) != 1:
        fault = f"has no layer {options.layer!r}" if options.layer else "does not show which layer has the buildings"
        raise InputError(f"{name} {fault}. Its polygon layers are: {', '.join(layers) or 'none'}.", "layer")
    return layers[chosen[0]], chosen[0]


def _read_layer(path: Path, layer: str, collector: BuildingCollector, options: MapOptions) -> None:
    info = pyogrio.read_info(path, layer, force_feature_count=True)
    fields = [str(field) for field in info["fields"]]
    choose_height_key(collector, keys := {field.strip().lower() for field in fields}, options)
    collector.credit = CREDIT if {"osm_id", "osm_way_id", "id_way"} & keys else ""
    stated = None if "undefined" in str(info["crs"]).lower()[:40] else info["crs"]
    transform, read = to_wgs84(options.crs or stated, collector.name), 0
    for first in range(0, info["features"], _BATCH):
        # Shapefiles often misstate their code page, and Latin-1 takes any bytes.
        encoding = "ISO-8859-1" if path.suffix == ".shp" else None
        _, _, wkb, columns = pyogrio.raw.read(
            path, layer, encoding, skip_features=first, max_features=_BATCH, force_2d=True
        )
        shapes = shapely.from_wkb(wkb, on_invalid="fix")
        shapes = shapely.transform(shapes, transform, interleaved=False) if transform else shapes
        for shape, *values in zip(shapes, *(column.tolist() for column in columns), strict=True):
            tags = normal_tags({field: value for field, value in zip(fields, values, strict=True) if value == value})
            add_feature(
                collector,
                shape,
                tags if "building" in keys else {"building": "yes", **tags},
                others_are_tagged="building" in keys,
            )
        read += len(shapes)
    if read < info["features"]:
        raise InputError(f"{collector.name} is cut off: it has {read:,} of its {info['features']:,} features.")
