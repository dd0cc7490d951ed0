"""Reading a map file of any supported format, which its content tells."""

import shutil
import tempfile
from pathlib import Path

import shapely

from arrayplan import files
from arrayplan.environment.buildings import BuildingCollector, BuildingMap
from arrayplan.environment.readers import archives
from arrayplan.environment.readers.features import MapOptions
from arrayplan.environment.readers.json_maps import read_json_map
from arrayplan.environment.readers.osm_pbf import read_osm_pbf
from arrayplan.environment.readers.osm_xml import read_osm_xml
from arrayplan.environment.readers.pbf_size import unpacked_size
from arrayplan.errors import InputError
from arrayplan.progress import Progress, no_progress

__all__ = ["MapOptions", "read_map"]

MAX_UNPACKED_BYTES = 16 * 2**30
FORMATS = "OpenStreetMap XML or PBF, an Overpass answer, GeoJSON, GeoPackage, Shapefile or FlatGeobuf"

# GDAL is given only these: some of its other formats can name further files and URLs.
_GIS_SUFFIXES = {b"SQLite format 3": ".gpkg", b"fgb\x03": ".fgb", b"\0\0\x27\x0a": ".shp"}
_MAX_WRAPPINGS = 2


def read_map(
    path: Path,
    window: shapely.Geometry | None = None,
    options: MapOptions | None = None,
    *,
    name: str = "",
    may_be_empty: bool = False,
    max_unpacked_bytes: int = MAX_UNPACKED_BYTES,
    progress: Progress = no_progress,
) -> BuildingMap:
    """Return a map's buildings, or only those that touch `window` (in degrees).

    `name` is what to call the map, if not by its file's name.
    """
    collector, options = BuildingCollector(name or path.name, window, progress), options or MapOptions()
    collector.height_key = (options.height_field or "").strip().lower()
    collector.wants_water = options.water
    sha256 = files.file_digest(path)
    with tempfile.TemporaryDirectory(prefix="arrayplan-") as scratch:
        _read(
            _unwrapped(path, Path(scratch), collector.name, max_unpacked_bytes),
            Path(scratch),
            collector,
            options,
            max_unpacked_bytes,
        )
    return collector.finish(sha256, may_be_empty=may_be_empty)


def _kind(path: Path) -> str:
    """Return a GIS format's suffix, "pbf", "xml", "json", "packed", or "" for what is no map."""
    head = files.head(path)
    if head.startswith((archives.ZIP, *archives.OPENERS)):
        return "packed"
    if suffix := next((suffix for magic, suffix in _GIS_SUFFIXES.items() if head.startswith(magic)), None):
        return "" if path.suffix.lower() == ".shx" else suffix
    start = head.decode(files.marked_encoding(head) or "utf-8", errors="replace").lstrip().lstrip("\x1e")
    return "pbf" if b"OSMHeader" in head[:32] else {"<": "xml", "{": "json", "[": "json"}.get(start[:1], "")


def _unwrapped(path: Path, scratch: Path, name: str, most_bytes: int) -> list[Path]:
    """Return the map inside any compression: one file, or several GIS files of which one has the buildings."""
    packed_bytes = path.stat().st_size
    most_bytes = min(most_bytes, archives.unpacked_limit(packed_bytes))  # also for what is packed twice
    for depth in range(_MAX_WRAPPINGS + 1):
        if _kind(path) != "packed":
            return [path]
        (folder := scratch / str(depth)).mkdir()
        if opener := next(
            (each for magic, each in archives.OPENERS.items() if files.head(path).startswith(magic)), None
        ):
            archives.decompress(path, opener, path := folder / "map", name, most_bytes)
            continue
        members = archives.extract(path, folder, name, most_bytes)
        if layers := [member for member in members if _kind(member).startswith(".")]:
            return layers
        if len(maps := [member for member in members if _kind(member)]) != 1:
            raise InputError(f"{name} must hold one map, and holds {len(maps)}: unpack it, and give the one you mean.")
        (path,) = maps
    raise InputError(f"{name} is packed more than {_MAX_WRAPPINGS} times over.")


def _read(paths: list[Path], scratch: Path, collector: BuildingCollector, options: MapOptions, most_bytes: int) -> None:
    path, kind, name = paths[0], _kind(paths[0]), collector.name
    if kind == "pbf":
        archives.check_unpacked(unpacked_size(path), path, name, most_bytes)
        read_osm_pbf(path, collector)
    elif kind == "xml":
        read_osm_xml(path, collector)
    elif kind == "json":
        read_json_map(path, collector, options)
    elif kind:
        from arrayplan.environment.readers.gis import read_gis  # GDAL is slow to load

        read_gis([_named_for_gdal(each, scratch, name) for each in paths], collector, options)
    elif files.head(path).startswith(b"PAR1"):
        raise InputError(f"{name} is Parquet, which can't be read. Download Overture's buildings as GeoJSON.")
    else:
        raise InputError(f"{name} is not {FORMATS}." if files.head(path).strip() else f"{name} is empty.")


def _named_for_gdal(path: Path, scratch: Path, name: str) -> Path:
    """Return the file under the suffix that its content calls for, because GDAL goes by that."""
    suffix = _kind(path)
    if suffix == ".shp":
        if not any(path.with_suffix(each).exists() for each in (".shx", ".SHX")) or path.suffix.lower() != suffix:
            raise InputError(
                f"{name} is a Shapefile without its .shx and .dbf files. Keep them together, or zip them all."
            )
    elif path.suffix != suffix or "!" in str(path):
        link = Path(tempfile.mkdtemp(dir=scratch)) / f"map{suffix}"
        try:
            link.symlink_to(path.absolute())
        except OSError:
            shutil.copyfile(path, link)
        return link
    return path.absolute()
