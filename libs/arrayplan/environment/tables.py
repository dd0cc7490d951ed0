"""Lists of places with properties, from CSV or GeoJSON, as people save them."""

import csv
import io
import math
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import shapely

from arrayplan import files
from arrayplan.environment.geojson import read_features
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
    """Read GeoJSON points, or a table with columns for latitude and longitude."""
    text, guessed = files.read_text(path)
    if text.lstrip().startswith(("{", "[")):
        rows = list(_points(files.parse_json(text, path.name), path.name))
    else:
        rows = _table_places(_csv_rows(text, path.name), path.name)
    for row in rows:
        if not (abs(row.lat) <= 90 and abs(row.lon) <= 180):
            raise InputError(f"{row.where} is at {row.lat:g}, {row.lon:g}, which is no latitude and longitude.")
    warnings = (
        [f"{path.name} is not in Unicode and was read as Windows-1252: check the names in it."] if guessed else []
    )
    return Places(rows, warnings)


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
        values = {key: cell for key, cell in zip(keys, cells, strict=False) if cell}
        lat, lon = (typed_number(values.get(key, ""), f"{key} in {where}") for key in ("lat", "lon"))
        places.append(Place(where, lat, lon, values))
    return places
