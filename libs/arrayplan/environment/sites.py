"""Candidate sites: generated on the cell's edges, or listed by the user."""

import math
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np

from arrayplan.environment.grid import Grid
from arrayplan.environment.tables import Place, read_places
from arrayplan.environment.tags import parse_height_m
from arrayplan.errors import InputError
from arrayplan.settings import MAX_HEIGHT_M, Settings
from arrayplan.units import Floats

MAX_SITES = 20_000
MAX_ARRAYS = 32
MAX_NAME_LENGTH = 200

EDGES: dict[str, Any] = {"south": np.s_[0, :], "east": np.s_[:, -1], "north": np.s_[-1, :], "west": np.s_[:, 0]}


@dataclass(frozen=True)
class Sites:
    """Sites in a cell's own metres, each a candidate for one array."""

    ids: tuple[str, ...]
    arrays: tuple[str, ...]
    xy_m: Floats
    height_m: Floats

    def __len__(self) -> int:
        return len(self.ids)

    def take(self, indices: Sequence[int]) -> Self:
        """Return the sites at `indices`."""
        rows = list(indices)
        ids, arrays = tuple(self.ids[i] for i in rows), tuple(self.arrays[i] for i in rows)
        return type(self)(ids, arrays, self.xy_m[rows], self.height_m[rows])


@dataclass(frozen=True)
class ListedSite:
    """One of the user's own candidates. Without a height, it stands at the array height of the settings."""

    id: str
    array: str
    lat: float
    lon: float
    height_m: float | None = None


@dataclass(frozen=True)
class SiteList:
    """The user's own candidates, and what had to be assumed in reading them."""

    sites: tuple[ListedSite, ...]
    warnings: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        check_names([site.id for site in self.sites], [site.array for site in self.sites])
        for site in self.sites:
            if not (abs(site.lat) <= 90 and abs(site.lon) <= 180):
                place = f"{site.lat:g}, {site.lon:g}"
                raise InputError(f"site {site.id!r} is at {place}, which is no latitude and longitude.", "sites")
            if site.height_m is not None and not 0 < site.height_m <= MAX_HEIGHT_M:
                raise InputError(f"site {site.id!r} needs a height above 0 and up to {MAX_HEIGHT_M:g} m.", "sites")

    @property
    def lonlat(self) -> Floats:
        """The (n, 2) positions."""
        return np.array([(site.lon, site.lat) for site in self.sites])


def is_name(text: str) -> bool:
    """Return whether a user's text can name a site, a cell or a map: it is short, and has no control characters."""
    return 0 < len(text) <= MAX_NAME_LENGTH and not any(unicodedata.category(c) in ("Cc", "Cs") for c in text)


def check_names(ids: Sequence[str], arrays: Sequence[str]) -> None:
    """Refuse candidates that are too many, or that their names do not tell apart."""
    if not 0 < len(ids) <= MAX_SITES:
        raise InputError(f"there are {len(ids):,} candidate sites; a plan takes from 1 to {MAX_SITES:,}.", "sites")
    if len(set(arrays)) > MAX_ARRAYS:
        raise InputError(f"the sites name {len(set(arrays))} arrays, past the limit of {MAX_ARRAYS}.", "sites")
    seen = set()
    for site, array in zip(ids, arrays, strict=True):
        if not (is_name(site) and is_name(array)):
            limits = f"1 to {MAX_NAME_LENGTH} printable characters"
            raise InputError(f"site {site[:40]!r} needs an id and an array of {limits}.", "sites")
        if (site, array) in seen:
            raise InputError(f"site {site!r} is listed twice for the array {array!r}.", "sites")
        seen.add((site, array))


def read_site_list(path: Path) -> SiteList:
    """Read points with the properties `id`, `array` and `height`."""
    rows, warnings = read_places(path)
    sites = tuple(_listed_site(row, number) for number, row in enumerate(rows, 1))
    spellings: dict[str, str] = {}
    for site in sites:
        if (other := spellings.setdefault(site.array.casefold(), site.array)) != site.array:
            raise InputError(f"{path.name} spells an array both {other!r} and {site.array!r}: use one.", "sites")
    return SiteList(sites, tuple(warnings))


def _listed_site(row: Place, number: int) -> ListedSite:
    if not (array := row.text("array")):
        raise InputError(f"{row.where} has no 'array': the array that it is a candidate for.", "sites")
    typed = row.text("height", "height_m")
    height_m = parse_height_m(typed) if typed else None
    if height_m is not None and math.isnan(height_m):
        limits = f"above 0 and up to {MAX_HEIGHT_M:g} m"
        raise InputError(f"{row.where} has the height {typed[:40]!r}; it must be {limits}.", "sites")
    return ListedSite(row.text("id", "site", "name") or f"site-{number}", array, row.lat, row.lon, height_m)


def edge_sites(grid: Grid, settings: Settings) -> Sites:
    """Return evenly spaced sites on each edge, each moved to the nearest user there, and named after its node."""
    nodes_xy = grid.nodes_xy()
    ids, arrays, positions = [], [], []
    for edge, where in EDGES.items():
        chosen = np.flatnonzero(grid.is_user[where])
        if len(chosen) and settings.sites_per_edge != "all":
            last = len(grid.is_user[where]) - 1
            count = min(settings.sites_per_edge, 2 * last + 1)
            targets = np.linspace(0, last, count) if count > 1 else np.array([last / 2])
            chosen = np.unique([chosen[np.abs(chosen - target).argmin()] for target in targets])
        ids += [f"{edge}-{node}" for node in chosen]
        arrays += [edge] * len(chosen)
        positions.append(nodes_xy[where][chosen])
    return Sites(tuple(ids), tuple(arrays), np.concatenate(positions), np.full(len(ids), settings.array_height_m))
