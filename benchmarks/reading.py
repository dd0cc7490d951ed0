"""Peak memory of reading one cell, from a map with as many buildings as Porto's and from one with ten times as many."""

import json
import tempfile
from collections.abc import Iterator
from pathlib import Path

import osmium

from benchmarks.common import Target
from benchmarks.memory import peak_mb

BUILDINGS = 11_400
_OUTLINE = (0, 0), (1, 0), (2, 0), (2, 1), (1, 1), (1, 2), (0, 2)


def _houses(count: int) -> Iterator[list[tuple[float, float]]]:
    for number in range(count):
        west, south = 10 + number % 300 * 3e-4, 50 + number // 300 * 2e-4
        yield [(round(west + x * 1e-4, 7), round(south + y * 6e-5, 7)) for x, y in _OUTLINE]


def _write(path: Path, count: int) -> Path:
    tags = {"building": "yes", "building:levels": "4"}
    if path.suffix == ".geojson":
        shapes = ({"type": "Polygon", "coordinates": [[*ring, ring[0]]]} for ring in _houses(count))
        features = [{"type": "Feature", "properties": tags, "geometry": shape} for shape in shapes]
        path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
        return path
    with osmium.SimpleWriter(path) as writer:
        for number, point in enumerate((point for ring in _houses(count) for point in ring), 1):
            writer.add_node(osmium.osm.mutable.Node(id=number, location=point))
        for number in range(count):
            refs = list(range(first := number * len(_OUTLINE) + 1, first + len(_OUTLINE)))
            writer.add_way(osmium.osm.mutable.Way(id=number + 1, nodes=[*refs, first], tags=tags))
    return path


def run() -> Iterator[Target]:
    """Yield the targets."""
    with tempfile.TemporaryDirectory() as name:
        options = "--center=50.003,10.01", "--model=euclidean", "--out", Path(name) / "gains.npz"
        for suffix in (".osm.pbf", ".osm", ".geojson"):
            maps = (_write(Path(name) / f"{times}{suffix}", times * BUILDINGS) for times in (1, 10))
            small_mb, large_mb = (peak_mb("gains", path, *options) for path in maps)
            yield Target(f"{suffix}, {large_mb:.0f} MB / {small_mb:.0f} MB", large_mb / small_mb, most=2)
