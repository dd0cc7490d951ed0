"""Which of a GIS layer's features are buildings, and which column has their height."""

import re
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple, Self

import shapely

from arrayplan.environment.buildings import BuildingCollector, Flaw
from arrayplan.environment.tags import HEIGHT_KEYS, is_building
from arrayplan.errors import InputError
from arrayplan.settings import Settings

_HEIGHT = re.compile(r"height|hgt|hauteur|h(oe|ö)he|hoogte|altura|altezza")
_OTHER_HEIGHT = re.compile(r"^min|^roof.height|source|ground|base|elev")


class MapOptions(NamedTuple):
    """What the user says of a map where the file itself is ambiguous."""

    layer: str | None = None
    height_field: str | None = None
    crs: str | None = None
    water: bool = False

    @classmethod
    def of(cls, settings: Settings) -> Self:
        """Return the options in the settings."""
        return cls(settings.layer, settings.height_field, settings.crs, settings.exclude_water)


def choose_height_key(collector: BuildingCollector, keys: Collection[str], options: MapOptions) -> None:
    """Tell the collector which of a layer's lower-case columns has the heights, if it is not the usual one."""
    collector.height_key = (options.height_field or "").strip().lower()
    if collector.height_key and collector.height_key not in keys:
        columns = ", ".join(sorted(keys)[:30])
        raise InputError(f"{collector.name} has no column {options.height_field!r}, only: {columns}.", "height_field")
    if collector.height_key or any(key in keys for key in HEIGHT_KEYS):
        return
    likely = sorted(key for key in keys if _HEIGHT.search(key) and not _OTHER_HEIGHT.search(key) and ":" not in key)
    if len(likely) > 1:
        message = f"{collector.name} has several columns that may be heights: {', '.join(likely)}. Name one."
        raise InputError(message, "height_field")
    if likely:
        collector.height_key = likely[0]
        collector.notes.append(f"The heights are taken from the column {likely[0]!r}, as metres above the ground.")


def add_feature(
    collector: BuildingCollector, shape: shapely.Geometry | None, tags: Mapping[str, Any], *, others_are_tagged: bool
) -> None:
    """Add a polygon, unless others are tagged as buildings and it has neither that tag nor a height."""
    if shape is None or shapely.get_dimensions(shape) < 2:
        if is_building(tags):
            collector.flag(Flaw.BROKEN, shape)
    elif others_are_tagged and not collector.wants(tags) and (collector.height_key or "height") not in tags:
        collector.flag(Flaw.UNTAGGED, shape)
    else:
        collector.add(shape, tags)
