"""Candidate sites: generated on the cell's edges, or listed by the user."""

import itertools
import math
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np

from arrayplan.environment.grid import Grid
from arrayplan.environment.tables import Place, read_places, typed_number
from arrayplan.environment.tags import parse_height_m
from arrayplan.errors import InputError
from arrayplan.settings import MAX_ARRAYS, MAX_HEIGHT_M, Settings
from arrayplan.units import Bools, Floats

MAX_SITES = 20_000
MAX_NAME_LENGTH = 200

_YES, _NO = ("yes", "y", "true", "1", "x"), ("no", "n", "false", "0", "")

POOL = "pool"  # the array of a site that any array may take
EDGES: dict[str, Any] = {"south": np.s_[0, :], "east": np.s_[:, -1], "north": np.s_[-1, :], "west": np.s_[:, 0]}


@dataclass(frozen=True)
class Sites:
    """Sites in a cell's own metres, each a candidate for one array. A site comes once for each orientation."""

    ids: tuple[str, ...]
    arrays: tuple[str, ...]
    xy_m: Floats
    height_m: Floats
    fixed: Bools  # already built
    aims_deg: Floats  # sites × (azimuth clockwise from north, tilt below the horizon); NaN where there is none

    @classmethod
    def plain(cls, ids: tuple[str, ...], arrays: tuple[str, ...], xy_m: Floats, height_m: Floats) -> Self:
        """Return sites that are neither fixed nor aimed."""
        return cls(ids, arrays, xy_m, height_m, np.zeros(len(ids), bool), np.full((len(ids), 2), np.nan))

    def places(self) -> list[list[int]]:
        """Return each site's rows, which are its orientations."""
        return [list(rows) for _, rows in itertools.groupby(range(len(self)), lambda i: (self.arrays[i], self.ids[i]))]

    def __len__(self) -> int:
        return len(self.ids)

    def take(self, indices: Sequence[int]) -> Self:
        """Return the sites at `indices`."""
        rows = list(indices)
        ids, arrays = tuple(self.ids[i] for i in rows), tuple(self.arrays[i] for i in rows)
        return type(self)(ids, arrays, self.xy_m[rows], self.height_m[rows], self.fixed[rows], self.aims_deg[rows])


@dataclass(frozen=True)
class ListedSite:
    """One of the user's own candidates. Without a height, it stands at the array height of the settings."""

    id: str
    array: str
    lat: float
    lon: float
    height_m: float | None = None
    fixed: bool = False
    azimuth_deg: float | None = None
    tilt_deg: float | None = None


@dataclass(frozen=True)
class SiteList:
    """The user's own candidates, and what had to be assumed in reading them."""

    sites: tuple[ListedSite, ...]
    warnings: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        check_names([site.id for site in self.sites], [site.array or POOL for site in self.sites])
        for site in self.sites:
            if not (abs(site.lat) <= 90 and abs(site.lon) <= 180):
                place = f"{site.lat:g}, {site.lon:g}"
                raise InputError(f"site {site.id!r} is at {place}, which is no latitude and longitude.", "sites")
            if site.height_m is not None and not 0 < site.height_m <= MAX_HEIGHT_M:
                raise InputError(f"site {site.id!r} needs a height above 0 and up to {MAX_HEIGHT_M:g} m.", "sites")
            if not (abs(site.azimuth_deg or 0) <= 360 and abs(site.tilt_deg or 0) <= 90):
                raise InputError(f"site {site.id!r} needs an azimuth within ±360° and a tilt within ±90°.", "sites")

    @property
    def lonlat(self) -> Floats:
        """The (n, 2) positions."""
        return np.array([(site.lon, site.lat) for site in self.sites])


def is_name(text: str) -> bool:
    """Return whether a user's text can name a site, a cell or a map: it is short, and has no control characters."""
    return 0 < len(text) <= MAX_NAME_LENGTH and not any(unicodedata.category(c) in ("Cc", "Cs") for c in text)


def check_names(ids: Sequence[str], arrays: Sequence[str], aims: Sequence[object] = ()) -> None:
    """Refuse candidates that are too many, or that their names and orientations do not tell apart."""
    if not 0 < len(ids) <= MAX_SITES:
        raise InputError(f"there are {len(ids):,} candidate sites; a plan takes from 1 to {MAX_SITES:,}.", "sites")
    if len(set(arrays)) > MAX_ARRAYS:
        raise InputError(f"the sites name {len(set(arrays))} arrays, past the limit of {MAX_ARRAYS}.", "sites")
    seen = set()
    for site, array, aim in itertools.zip_longest(ids, arrays, aims):
        if not (is_name(site) and is_name(array)):
            limits = f"1 to {MAX_NAME_LENGTH} printable characters"
            raise InputError(f"site {site[:40]!r} needs an id and an array of {limits}.", "sites")
        if (site, array, aim) in seen:
            raise InputError(f"site {site!r} is listed twice for the array {array!r}.", "sites")
        seen.add((site, array, aim))


def read_site_list(path: Path) -> SiteList:
    """Read points with the properties `id`, `array`, `height`, `fixed`, `azimuth` and `tilt`."""
    rows, warnings = read_places(path)
    sites = tuple(_listed_site(row, number) for number, row in enumerate(rows, 1))
    spellings: dict[str, str] = {}
    for site in sites:
        if (other := spellings.setdefault(site.array.casefold(), site.array)) != site.array:
            raise InputError(f"{path.name} spells an array both {other!r} and {site.array!r}: use one.", "sites")
    return SiteList(sites, tuple(warnings))


def _listed_site(row: Place, number: int) -> ListedSite:
    typed = row.text("height", "height_m")
    height_m = parse_height_m(typed) if typed else None
    if height_m is not None and math.isnan(height_m):
        limits = f"above 0 and up to {MAX_HEIGHT_M:g} m"
        raise InputError(f"{row.where} has the height {typed[:40]!r}; it must be {limits}.", "sites")
    if (fixed := row.text("fixed", "built").lower()) not in (*_YES, *_NO):
        raise InputError(f"{row.where} has {fixed[:40]!r} for 'fixed': write yes or no.", "sites")
    typed_aim = ((key, row.text(key, f"{key}_deg")) for key in ("azimuth", "tilt"))
    aim_deg = [typed_number(text, f"the {key} in {row.where}") if text else None for key, text in typed_aim]
    name = row.text("id", "site", "name") or f"site-{number}"
    return ListedSite(name, row.text("array"), row.lat, row.lon, height_m, fixed in _YES, *aim_deg)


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
    return Sites.plain(tuple(ids), tuple(arrays), np.concatenate(positions), np.full(len(ids), settings.array_height_m))
