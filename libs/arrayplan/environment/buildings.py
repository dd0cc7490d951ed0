"""The buildings of a map, whatever its format."""

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from enum import Enum
from functools import cached_property
from typing import Any

import numpy as np
import shapely

from arrayplan.environment import tags as tagging
from arrayplan.errors import InputError
from arrayplan.progress import Progress, no_progress
from arrayplan.units import Floats, Geometries

_BATCH = 2_000


class Flaw(Enum):
    """What was mended or left out in reading a map. Each value completes "N ... near the cell"."""

    MENDED = "footprint(s) that crossed themselves were mended"
    INCOMPLETE = "building(s) cut off by the edge of the map extract were left out"
    BROKEN = "building(s) with no closed outline were left out"
    UNUSABLE_HEIGHT = "height or level tag(s) that could not be used were ignored"
    NOT_SOLID = "open or underground structure(s) (roofs, carports, bridges) were left out"
    UNTAGGED = "polygon(s) that are not tagged as buildings were left out"


@dataclass(frozen=True)
class BuildingMap:
    """Footprints in WGS 84 longitude and latitude. Heights and levels are NaN where the map gives none.

    When a map is read for one place, only the footprints there are kept, while `extent` (where the map has data),
    `positions` (a point of each building) and `flaws` (a point of each, NaN if unknown) cover the whole file.
    """

    name: str
    sha256: str
    footprints: Geometries
    height_m: Floats
    levels: Floats
    extent: shapely.Geometry
    positions: Floats
    flaws: Mapping[Flaw, Floats]

    @cached_property
    def index(self) -> shapely.STRtree:
        """A spatial index of the footprints."""
        return shapely.STRtree(self.footprints)


class BuildingCollector:
    """Takes a reader's buildings one by one, and keeps in memory only those that touch `window`."""

    def __init__(self, name: str, window: shapely.Geometry | None, progress: Progress = no_progress) -> None:
        self.name = name
        self._progress = progress
        self._window = window
        self._declared: shapely.Geometry | None = None
        self._hull = shapely.Polygon()
        self._pending: list[tuple[shapely.Geometry, float, float]] = []
        self._kept: list[tuple[shapely.Geometry, float, float]] = []
        self._positions: list[Floats] = []
        self._flaws: dict[Flaw, list[tuple[float, float]]] = defaultdict(list)

    def declare_bounds(self, west: float, south: float, east: float, north: float) -> None:
        """Record the area that the file says it covers."""
        if -180 <= west < east <= 180 and -90 <= south < north <= 90:
            self._declared = shapely.box(west, south, east, north)

    def flag(self, flaw: Flaw, shape: shapely.Geometry | None = None) -> None:
        """Record a flaw at `shape`, or at an unknown place."""
        where = (math.nan, math.nan) if shape is None or shape.is_empty else shapely.get_coordinates(shape)[0]
        self._flaws[flaw].append((where[0], where[1]))

    def add(self, footprint: shapely.Geometry, tags: Mapping[str, Any]) -> None:
        """Take one building, with its tags under lower-case keys."""
        if not tagging.is_solid(tags):
            self.flag(Flaw.NOT_SOLID, footprint)
            return
        values = []
        for keys, parse in ((tagging.HEIGHT_KEYS, tagging.parse_height_m), (tagging.LEVEL_KEYS, tagging.parse_levels)):
            typed = tagging.first_tag(tags, keys)
            values.append(math.nan if typed is None else parse(typed))
            if typed is not None and math.isnan(values[-1]):
                self.flag(Flaw.UNUSABLE_HEIGHT, footprint)
        self._pending.append((footprint, values[0], values[1]))
        if len(self._pending) >= _BATCH:
            self._flush()

    def finish(self, sha256: str, *, may_be_empty: bool = False) -> BuildingMap:
        """Return the map. If it `may_be_empty`, declared bounds with no buildings are open ground."""
        self._flush()
        if self._hull.is_empty and not (self._declared and may_be_empty):
            left_out = "".join(f" {len(places)} {flaw.value}." for flaw, places in self._flaws.items())
            raise InputError(f"{self.name} holds no building footprints.{left_out}", "map")
        footprints, height_m, levels = np.array(self._kept, dtype=object).reshape(-1, 3).T
        return BuildingMap(
            name=self.name,
            sha256=sha256,
            footprints=footprints,
            height_m=height_m.astype(float),
            levels=levels.astype(float),
            extent=self._hull
            if not self._declared or (self._hull and self._declared.disjoint(self._hull))
            else self._declared,
            positions=np.concatenate(self._positions),
            flaws={flaw: np.array(places) for flaw, places in self._flaws.items()},
        )

    def _flush(self) -> None:
        self._progress("environment", 0, 0)
        pending, self._pending = self._pending, []
        shapes = np.array([building[0] for building in pending], dtype=object)
        corners = shapely.get_coordinates(shapes)
        if not (np.abs(corners) <= (180, 90)).all():
            x, y = corners[~(np.abs(corners) <= (180, 90)).all(axis=1)][0]
            raise InputError(
                f"{self.name} has the coordinates {x:g}, {y:g}, which are no longitude and latitude.\n"
                "Export it in WGS 84 (EPSG:4326), or with its coordinate system named.",
                "map",
            )
        for i in np.flatnonzero(~shapely.is_valid(shapes) | shapely.is_empty(shapes)):
            mended = mend(shapes[i])
            self.flag(Flaw.BROKEN if mended.is_empty else Flaw.MENDED, shapes[i])
            shapes[i] = mended
        keep = ~shapely.is_empty(shapes)
        self._positions.append(shapely.bounds(shapes[keep]).reshape(-1, 2, 2).mean(axis=1))
        self._hull = shapely.geometrycollections([self._hull, *shapes[keep]]).convex_hull
        if self._window is not None:
            keep &= shapely.intersects(shapes, self._window)
        self._kept.extend((shapes[i], *pending[i][1:]) for i in np.flatnonzero(keep))


def mend(shapes: Any) -> Any:
    """Return valid polygons that cover what possibly self-crossing ones outline."""
    return shapely.make_valid(shapes, method="structure", keep_collapsed=False)
