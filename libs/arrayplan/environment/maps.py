"""Reading a map file of any supported format."""

import re
import tempfile
from pathlib import Path

import shapely

from arrayplan import files
from arrayplan.environment.buildings import BuildingCollector, BuildingMap
from arrayplan.environment.geojson import read_geojson_map
from arrayplan.environment.osm import read_osm
from arrayplan.environment.pbf import unpacked_size
from arrayplan.errors import InputError
from arrayplan.progress import Progress, no_progress

MAX_UNPACKED_BYTES = 16 * 2**30


def read_map(
    path: Path,
    window: shapely.Geometry | None = None,
    *,
    name: str = "",
    may_be_empty: bool = False,
    max_unpacked_bytes: int = MAX_UNPACKED_BYTES,
    progress: Progress = no_progress,
) -> BuildingMap:
    """Return a map's buildings, or only those that touch `window` (in degrees). Its content tells its format.

    `name` is what to call the map, if not by its file's name.
    """
    name = name or path.name
    with files.open_input(path) as stream:
        head = stream.read(4096)
    start = head.decode(files.marked_encoding(head) or "utf-8", errors="replace").lstrip()
    collector = BuildingCollector(name, window, progress)
    if b"OSMHeader" in head[:32]:
        if unpacked_size(path) > max_unpacked_bytes:
            raise InputError(f"{name} unpacks to more than the limit of {max_unpacked_bytes >> 20:,} MiB.", "map")
        read_osm(path, "pbf", collector)
    elif start.startswith("<"):
        _read_xml(path, collector)
    elif start.startswith(("{", "[")):
        read_geojson_map(files.parse_json(files.read_text(path)[0], name), collector)
    else:
        fault = "is not OpenStreetMap XML, OpenStreetMap PBF or GeoJSON" if start else "is empty"
        raise InputError(f"{name} {fault}.", "map")
    return collector.finish(files.file_digest(path), may_be_empty=may_be_empty)


def _read_xml(path: Path, collector: BuildingCollector) -> None:
    if path.stat().st_size > files.MAX_TEXT_BYTES:
        read_osm(path, "osm", collector)
        return
    # An editor that saves a file in another encoding leaves the XML declaration as it was.
    text = re.sub(r"^\s*<\?xml[^>]*\?>", "", files.read_text(path)[0]).rstrip("\x1a")
    if not re.search(r"<osm[\s>]", text):
        raise InputError(f"{collector.name} is XML, but not from OpenStreetMap: it has no <osm> element.", "map")
    with tempfile.TemporaryDirectory() as folder:
        (plain := Path(folder) / "map.osm").write_bytes(text.encode())
        read_osm(plain, "osm", collector)
