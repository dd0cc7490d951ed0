"""Reading a map file of any supported format."""

import re
import tempfile
from pathlib import Path

import shapely

from arrayplan import files
from arrayplan.environment.buildings import BuildingCollector, BuildingMap
from arrayplan.environment.geojson import read_geojson_map
from arrayplan.environment.osm import read_osm
from arrayplan.errors import InputError


def read_map(path: Path, window: shapely.Geometry | None = None, *, may_be_empty: bool = False) -> BuildingMap:
    """Return a map's buildings, or only those that touch `window` (in degrees). Its content tells its format."""
    with files.open_input(path) as stream:
        head = stream.read(4096)
    encoding = files.marked_encoding(head)
    start = head.decode(encoding or "utf-8", errors="replace").lstrip()
    collector = BuildingCollector(path.name, window)
    if b"OSMHeader" in head[:32]:
        read_osm(path, "pbf", collector)
    elif start.startswith("<"):
        _read_xml(path, collector)
    elif start.startswith(("{", "[")):
        read_geojson_map(files.parse_json(files.read_text(path)[0], path.name), collector)
    else:
        fault = "is not OpenStreetMap XML, OpenStreetMap PBF or GeoJSON" if start else "is empty"
        raise InputError(f"{path.name} {fault}.", "map")
    return collector.finish(files.file_digest(path), may_be_empty=may_be_empty)


def _read_xml(path: Path, collector: BuildingCollector) -> None:
    if path.stat().st_size > files.MAX_TEXT_BYTES:
        read_osm(path, "osm", collector)
        return
    # An editor that saves a file in another encoding leaves the XML declaration as it was.
    text = re.sub(r"^\s*<\?xml[^>]*\?>", "", files.read_text(path)[0]).rstrip("\x1a")
    if not re.search(r"<osm[\s>]", text):
        raise InputError(f"{path.name} is XML, but not from OpenStreetMap: it has no <osm> element.", "map")
    with tempfile.TemporaryDirectory() as folder:
        (plain := Path(folder) / "map.osm").write_bytes(text.encode())
        read_osm(plain, "osm", collector)
