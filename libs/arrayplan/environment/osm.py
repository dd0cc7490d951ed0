"""OpenStreetMap XML and PBF, read with pyosmium.

Relations, nodes and ways are each read in a pass of their own, so their order in the file does not matter.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import osmium
import shapely

from arrayplan.environment.buildings import BuildingCollector, Flaw
from arrayplan.environment.multipolygon import assemble
from arrayplan.environment.tags import normal_tags
from arrayplan.errors import InputError
from arrayplan.units import Floats


def read_osm(path: Path, kind: str, collector: BuildingCollector) -> None:
    """Give the collector every building of a file of the `kind` "osm" (XML) or "pbf"."""
    try:
        # An absolute path, because libosmium would fetch a name that looks like a URL.
        _OsmFile(osmium.io.File(str(path.absolute()), kind), collector).read()
    except (RuntimeError, ValueError, IndexError, osmium.InvalidLocationError) as error:
        raise InputError(f"{collector.name} is cut off or damaged: {error}.", "map") from error


class _OsmFile:
    def __init__(self, file: osmium.io.File, collector: BuildingCollector) -> None:
        self._file = file
        self._collector = collector
        self._locations = osmium.NodeLocationsForWays(osmium.index.create_map("flex_mem"))
        self._locations.ignore_errors()
        self._unsaved_nodes: dict[int, tuple[float, float]] | None = None

    def read(self) -> None:
        with osmium.io.Reader(self._file, osmium.osm.NODE) as nodes:
            if (box := nodes.header().box()).valid():
                low, high = box.bottom_left, box.top_right
                self._collector.declare_bounds(low.lon, low.lat, high.lon, high.lat)
            osmium.apply(nodes, self._locations)
        buildings = osmium.filter.KeyFilter("building")
        relations = [
            (normal_tags(dict(relation.tags)), {member.ref for member in relation.members if member.type == "w"})
            for relation in self._each(osmium.osm.RELATION, buildings)
            if relation.tags.get("type") == "multipolygon"
        ]
        for way in self._each(osmium.osm.WAY, buildings, self._locations):
            self._add_way(self._points(way), normal_tags(dict(way.tags)))
        wanted = {ref for _, refs in relations for ref in refs}
        only = [osmium.filter.IdFilter(wanted)] if min(wanted, default=0) > 0 else []
        ways = self._each(osmium.osm.WAY, *only, self._locations) if wanted else ()
        members = {way.id: self._points(way) for way in ways if way.id in wanted}
        for tags, refs in relations:
            self._add_relation([members.get(ref, np.full((1, 2), np.nan)) for ref in sorted(refs)], tags)

    def _each(self, entity: Any, *handlers: Any) -> Iterator[Any]:
        processor: Any = osmium.FileProcessor(self._file, entity)
        for handler in handlers:
            processor.with_filter(handler)
        return (element for element in processor if element.visible)

    def _points(self, way: Any) -> Floats:
        """Return a way's (n, 2) points, with NaN for nodes that the file lacks."""
        points = [(node.lon, node.lat) if node.location.valid() else self._unsaved_node(node.ref) for node in way.nodes]
        return np.array(points).reshape(-1, 2)

    def _unsaved_node(self, ref: int) -> tuple[float, float]:
        """Editors give new nodes negative ids, which libosmium's location index does not hold."""
        if ref < 0 and self._unsaved_nodes is None:
            self._unsaved_nodes = {n.id: (n.lon, n.lat) for n in self._each(osmium.osm.NODE) if n.id < 0}
        return (self._unsaved_nodes or {}).get(ref, (np.nan, np.nan))

    def _add_way(self, points: Floats, tags: dict[str, Any]) -> None:
        if np.isnan(points).any():
            self._flag(Flaw.INCOMPLETE, points)
        elif len(points) < 4 or (points[0] != points[-1]).any():
            self._flag(Flaw.BROKEN, points)
        else:
            self._collector.add(shapely.polygons(points), tags)

    def _add_relation(self, ways: list[Floats], tags: dict[str, Any]) -> None:
        points = np.concatenate([np.empty((0, 2)), *ways])
        if np.isnan(points).any():
            self._flag(Flaw.INCOMPLETE, points)
        elif (area := assemble(ways)) is None:
            self._flag(Flaw.BROKEN, points)
        else:
            self._collector.add(area, tags)

    def _flag(self, flaw: Flaw, points: Floats) -> None:
        known = points[~np.isnan(points[:, 0])]
        self._collector.flag(flaw, shapely.points(known[0]) if len(known) else None)
