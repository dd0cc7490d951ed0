"""Lists of places with properties, from CSV, xlsx, KML or GeoJSON, as people save them."""

import csv
import io
import itertools
import math
import re
import warnings
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import shapely

from arrayplan import files
from arrayplan.environment.geojson import read_features
from arrayplan.environment.kml import placemarks
from arrayplan.environment.readers import archives
from arrayplan.errors import InputError

MAX_ROWS = 1_000_000

_LATITUDE, _LONGITUDE = ("lat", "latitude"), ("lon", "lng", "long", "longitude")
_MAX_TITLE_ROWS = 20


class Place(NamedTuple):
    """A row or feature. `where` names it in a message, and `values` has its properties under lower-case keys."""

    where: str
    lat: float
    lon: float
    values: dict[str, Any]

    def text(self, *keys: str) -> str:
        """Return the first of some properties as trimmed text, or ""."""
        value = next((self.values[key] for key in keys if key in self.values), "")
        if isinstance(value, float) and value.is_integer():
            value = int(value)
        return " ".join(str(value).split())


class Places(NamedTuple):
    """A file's places, and what had to be assumed in reading them."""

    rows: list[Place]
    warnings: list[str]


def read_places(path: Path) -> Places:
    """Read the points of GeoJSON, KML or KMZ, or a CSV or xlsx table with columns for latitude and longitude."""
    is_zip = files.head(path).startswith(archives.ZIP)
    text, guessed = ("", False) if is_zip else files.read_text(path)
    if is_zip:
        rows = _zipped_places(path)
    elif text.lstrip().startswith(("{", "[")):
        rows = list(_points(files.parse_json(text, path.name), path.name))
    elif text.lstrip().startswith("<"):
        rows = _kml_places(text, path.name)
    else:
        rows = _table_places(_csv_rows(text, path.name), path.name)
    for row in rows:
        if not (abs(row.lat) <= 90 and abs(row.lon) <= 180):
            raise InputError(f"{row.where} is at {row.lat:g}, {row.lon:g}, which is no latitude and longitude.")
    guess = f"{path.name} is not in Unicode and was read as Windows-1252: check the names in it."
    return Places(rows, [guess] if guessed else [])


def typed_number(value: Any, what: str) -> float:
    """Return a number that may have a decimal comma or a unit of metres or degrees. `what` names it in an error."""
    try:
        number = float(str(value).strip().rstrip("m°").replace(",", ".").replace("−", "-"))
    except ValueError:
        number = math.nan
    if not math.isfinite(number):
        raise InputError(
            f"{what} is {str(value)[:40]!r}, which is not a number." if value != "" else f"{what} is empty."
        )
    return number


def _points(document: Any, name: str) -> Iterable[Place]:
    for number, (shape, tags) in enumerate(read_features(document, name), 1):
        if not isinstance(shape, shapely.Point):
            raise InputError(f"feature {number} of {name} is not a point.")
        yield Place(f"feature {number} of {name}", shape.y, shape.x, tags)


def _kml_places(text: str, name: str) -> list[Place]:
    marks = ((f"placemark {number} of {name}", mark) for number, mark in enumerate(placemarks(text, name), 1))
    return [_place(where, {_key(key): value for key, value in mark.items() if value}) for where, mark in marks]


def _zipped_places(path: Path) -> list[Place]:
    with archives.open_zip(path, path.name, files.MAX_TEXT_BYTES) as archive:
        if kml := [name for name in archive.namelist() if name.lower().endswith(".kml")]:
            return _kml_places(archive.read(kml[0]).decode("utf-8-sig", "replace"), path.name)
    import openpyxl  # slow to load

    with files.open_input(path) as stream, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of styles and extensions that are not read
        try:
            sheets = {}
            for sheet in openpyxl.load_workbook(stream, read_only=True, data_only=True):
                sheet.reset_dimensions()  # some programs misstate them
                cells = itertools.islice(sheet.iter_rows(values_only=True), MAX_ROWS + 1)
                rows = [["" if value is None else value for value in row] for row in cells]
                if any(map(_is_header, rows[:_MAX_TITLE_ROWS])):
                    sheets[sheet.title] = rows
        except Exception as error:  # openpyxl lets through whatever its parsers raise
            raise InputError(f"{path.name} is a zip file, but no readable xlsx workbook or KMZ.") from error
    if len(sheets) > 1:
        raise InputError(f"{path.name} lists places on several sheets ({', '.join(sheets)}): keep one.")
    return _table_places(next(iter(sheets.values()), []), path.name)


def _place(where: str, values: dict[str, Any]) -> Place:
    lat, lon = (typed_number(values.get(key, ""), f"{key} in {where}") for key in ("lat", "lon"))
    return Place(where, lat, lon, values)


def _key(heading: Any) -> str:
    """Return a column's name without its case or its unit: "Height (m)" is "height"."""
    return re.sub(r"\s*[(\[].*", "", str(heading)).strip(' \ufeff\xa0"').lower().replace(" ", "_")


def _is_header(row: Sequence[Any]) -> bool:
    keys = set(map(_key, row))
    return not keys.isdisjoint(_LATITUDE) and not keys.isdisjoint(_LONGITUDE)


def _csv_rows(text: str, name: str) -> list[list[str]]:
    """Split a text at whichever separator reveals a header."""
    text = text.rstrip("\x1a")
    start = text[:100_000].splitlines()[:_MAX_TITLE_ROWS]
    try:
        separator = next((s for s in ",;\t|" if any(map(_is_header, csv.reader(start, delimiter=s)))), ",")
        return list(
            csv.reader(io.StringIO(text, newline=None), delimiter=separator, skipinitialspace=separator != "\t")
        )
    except csv.Error as error:
        raise InputError(f"{name} is not valid CSV: {error}.") from error


def _table_places(rows: Sequence[Sequence[Any]], name: str) -> list[Place]:
    if len(rows) > MAX_ROWS:
        raise InputError(f"{name} is past the limit of {MAX_ROWS:,} rows.")
    header = next((number for number, row in enumerate(rows[:_MAX_TITLE_ROWS]) if _is_header(row)), None)
    if header is None:
        raise InputError(f"{name} has no header row that names the columns 'lat' and 'lon'.")
    keys = ["lat" if key in _LATITUDE else "lon" if key in _LONGITUDE else key for key in map(_key, rows[header])]
    if twice := [key for key in keys if key and keys.count(key) > 1]:
        raise InputError(f"{name} has two columns for {twice[0]!r}.")
    places = []
    for number, row in enumerate(rows[header + 1 :], header + 2):
        cells = [str(cell).strip() for cell in row]
        if not any(cells) or _is_header(row):
            continue
        where = f"row {number} of {name}"
        if any(cells[len(keys) :]):
            raise InputError(f"{where} has more cells than the header: is a decimal comma also the separator?")
        places.append(_place(where, {key: cell for key, cell in zip(keys, cells, strict=False) if cell}))
    return places
