"""What a building's tags say about it, as mappers type them."""

import math
import re
from collections.abc import Mapping
from typing import Any

from arrayplan.settings import MAX_HEIGHT_M

HEIGHT_KEYS = ("height", "building:height")
LEVEL_KEYS = ("building:levels", "levels", "num_floors")
MAX_LEVELS = 200

_OPEN_STRUCTURES = frozenset({"no", "roof", "carport", "bridge"})
_NUMBER = r"(\d+(?:[.,]\d*)?|[.,]\d+)"
_METRES = re.compile(rf"{_NUMBER}\s*(?:m\.?|meters?|metres?)?")
_FEET = re.compile(rf"""{_NUMBER}\s*(?:ft\.?|feet|foot|['′’])\s*(?:{_NUMBER}\s*(?:in|["″”]|'')?)?""")
_LEVELS = re.compile(rf"{_NUMBER}\+?")
_SEPARATOR = re.compile(r";|(?<=\d)\s*[-–]")


def normal_tags(properties: Mapping[str, Any]) -> dict[str, Any]:
    """Return the properties that have a value, under trimmed lower-case keys."""
    return {key.strip().lower(): value for key, value in properties.items() if value is not None and value != ""}


def first_tag(tags: Mapping[str, Any], keys: tuple[str, ...]) -> Any:
    """Return the value of the first of `keys` that is present, or None."""
    return next((tags[key] for key in keys if key in tags), None)


def is_solid(tags: Mapping[str, Any]) -> bool:
    """Return whether a building is a block on the ground, which people can't walk through."""
    kind = str(tags.get("building", "yes")).strip().lower()
    return kind not in _OPEN_STRUCTURES and str(tags.get("location")).strip().lower() != "underground"


def parse_height_m(value: Any) -> float:
    """Return a typed height in metres (the largest of a list or range), or NaN if it is not a usable height."""
    return _largest([_length_m(part) for part in _parts(value)], MAX_HEIGHT_M)


def parse_levels(value: Any) -> float:
    """Return a typed number of levels (the largest of a list or range), or NaN if it is not usable."""
    matches = [_LEVELS.fullmatch(part) for part in _parts(value)]
    return _largest([_decimal(match[1]) if match else math.nan for match in matches], MAX_LEVELS)


def _parts(value: Any) -> list[str]:
    text = str(value).lower()
    return [part.strip() for part in _SEPARATOR.split(text) if part.strip()] if len(text) < 100 else []


def _decimal(text: str) -> float:
    return float(text.replace(",", "."))


def _length_m(text: str) -> float:
    if match := _METRES.fullmatch(text):
        return _decimal(match[1])
    if match := _FEET.fullmatch(text):
        return 0.3048 * _decimal(match[1]) + 0.0254 * _decimal(match[2] or "0")
    return math.nan


def _largest(values: list[float], most: float) -> float:
    usable = values and not any(map(math.isnan, values)) and 0 < max(values) <= most
    return max(values) if usable else math.nan
