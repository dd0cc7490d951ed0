"""A batch's results, for a spreadsheet and a GIS."""

import tempfile
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
import shapely

from arrayplan import files
from arrayplan.batch.cells import STATUSES, Outcome
from arrayplan.batch.tiles import Tile
from arrayplan.environment.cell import outline
from arrayplan.environment.frame import Frame
from arrayplan.report import exports, pages
from arrayplan.report.layers import collection
from arrayplan.report.spreadsheet import csv_bytes

Features = Iterator[tuple[shapely.Geometry, dict[str, Any]]]

_CELL_COLUMNS: dict[str, type] = {
    "cell": str,
    "lat": float,
    "lon": float,
    "status": str,
    "reason": str,
    "arrays": int,
    **dict.fromkeys(("transmit_power_dbm", "total_transmit_power_dbm", "validated_power_dbm"), float),
    **dict.fromkeys(("saving_over_midpoints_db", "next_percent_db", "gap_db", "guessed_heights_percent"), float),
    "users": int,
    "buildings": int,
    "sites": str,
    "plan_file": str,
}
_SITE_COLUMNS: dict[str, type] = {
    **dict.fromkeys(exports.SITE_COLUMNS, float),
    "id": str,
    "array": str,
    "cell": str,
    "azimuth_deg": float,
    "tilt_deg": float,
}


def cell_file(number: int) -> str:
    """Return where a batch keeps a cell's outcome. A cell's name is the user's text, so it is no part of that."""
    return f"cells/{number:06}.json"


class Row(NamedTuple):
    """As much of a cell's outcome as the results show: a batch keeps one for every cell."""

    tile: Tile
    status: str
    reason: str
    figures: tuple[Any, ...]  # for the columns from "arrays" to "buildings"
    sites: tuple[tuple[Any, ...], ...]  # array, site, latitude, longitude, height, azimuth, tilt

    @classmethod
    def of(cls, tile: Tile, outcome: Outcome) -> Self:
        """Return a cell's row."""
        if not (plan := outcome.plan):
            return cls(tile, outcome.status, outcome.reason, (None,) * 10, ())
        cell, power_dbm = plan["cell"], plan["transmit_power_dbm"]
        figures = (
            len(plan["arrays"]),
            power_dbm,
            plan["total_transmit_power_dbm"],
            (plan["validation"] or {}).get("transmit_power_dbm"),
            plan["savings"]["midpoints_db"],
            (plan["next_percent"] or {}).get("cost_db"),
            plan["solver"]["gap_db"],
            round(100 * cell["guessed_heights"] / max(cell["buildings"], 1), 1),
            cell["users"],
            cell["buildings"],
        )
        sites = tuple(
            (a["array"], a["site"], a["lat"], a["lon"], a["height_m"], a.get("azimuth_deg"), a.get("tilt_deg"))
            for a in plan["arrays"]
        )
        return cls(tile, outcome.status, outcome.reason, figures, sites)

    @property
    def power_dbm(self) -> float:
        """The power per array of a planned cell."""
        return float(self.figures[1])

    def values(self, number: int) -> list[Any]:
        """Return the row's cells in summary.csv."""
        sites = "; ".join(site for _, site, *_ in self.sites)
        return [self.tile.name, *self.tile.center, self.status, self.reason, *self.figures, sites, cell_file(number)]

    def shape(self) -> shapely.Geometry:
        """Return the cell's outline, in degrees."""
        return Frame(self.tile.center, self.tile.rotation_deg).shape_on_map(outline(self.tile.size_m))


def _cells(rows: Sequence[Row]) -> Features:
    return ((row.shape(), dict(zip(_CELL_COLUMNS, row.values(n), strict=True))) for n, row in enumerate(rows))


def _site_rows(rows: Sequence[Row]) -> list[exports.Site]:
    return [
        dict(
            zip(
                _SITE_COLUMNS,
                (site, array, *position, row.power_dbm, row.tile.name, azimuth_deg, tilt_deg),
                strict=True,
            )
        )
        for row in rows
        for array, site, *position, azimuth_deg, tilt_deg in row.sites
    ]


def _sites(rows: Sequence[Row]) -> Features:
    return ((shapely.Point(site["lon"], site["lat"]), site) for site in _site_rows(rows))


def _geopackage(rows: Sequence[Row]) -> bytes:
    import pyogrio.raw

    layers = ("cells", _cells, _CELL_COLUMNS, "MultiPolygon"), ("sites", _sites, _SITE_COLUMNS, "Point")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "batch.gpkg"
        for layer, features, columns, kind in layers:
            table = [(shape.wkb, *properties.values()) for shape, properties in features(rows)]
            shapes, *values = np.array(table, object).reshape(-1, len(columns) + 1).T
            missing = [np.array([value is None for value in column], bool) for column in values]
            typed: list[Any] = [
                column if of_type is str else np.where(absent, 0, column).astype(of_type)
                for column, absent, of_type in zip(values, missing, columns.values(), strict=True)
            ]
            pyogrio.raw.write(
                path,
                shapes,
                typed,
                list(columns),
                field_mask=missing,
                layer=layer,
                geometry_type=kind,
                promote_to_multi=layer == "cells",
                crs="EPSG:4326",
                layer_metadata={"format": f"arrayplan.batch-{layer}/1"},
            )
        return path.read_bytes()


def _overview(rows: Sequence[Row]) -> bytes:
    from arrayplan.batch.overview import overview  # matplotlib is slow to load

    return overview(rows)


def _page(rows: Sequence[Row], manifest: dict[str, Any]) -> bytes:
    planned = sum(row.status == "planned" for row in rows)
    worst = [[row.tile.name, "{}, {}".format(*row.tile.center), f"{row.power_dbm:.1f}"] for row in hardest(rows)]
    return pages.render(
        "overview.html",
        heading=f"{planned:,} of {len(rows):,} cells planned",
        tables=[
            ("What came of the cells", [["Status", "Reason", "Cells"], *(list(c.values()) for c in counts(rows)[:50])]),
            ("The hardest cells", [["Cell", "Centre", "Power per array, dBm"], *worst]),
        ],
        pictures=[("The cells by power", _overview(rows))],
        warnings=[],
        settings=manifest["settings"],
        map=manifest["map"],
    )


FILES: dict[str, Callable[[Sequence[Row], dict[str, Any]], bytes]] = {
    "cells.geojson": lambda rows, _: files.json_bytes(collection("batch-cells", _cells(rows)), indent=None),
    "sites.geojson": lambda rows, _: exports.sites_geojson(_site_rows(rows)),
    "sites.csv": lambda rows, _: exports.sites_csv(_site_rows(rows)),
    "sites.kmz": lambda rows, _: exports.sites_kmz(_site_rows(rows)),
    "batch.gpkg": lambda rows, _: _geopackage(rows),
    "overview.png": lambda rows, _: _overview(rows),
    "report.html": _page,
    "summary.csv": lambda rows, _: csv_bytes([list(_CELL_COLUMNS), *(row.values(n) for n, row in enumerate(rows))]),
}
"""What makes each result from the rows and batch.json. summary.csv comes last: it marks a complete batch."""


def counts(rows: Sequence[Row]) -> list[dict[str, Any]]:
    """Return how many cells have each status and reason."""
    counted = Counter((row.status, row.reason) for row in rows)
    ordered = sorted(counted, key=lambda key: (STATUSES.index(key[0]), -counted[key]))
    return [{"status": status, "reason": reason, "cells": counted[status, reason]} for status, reason in ordered]


def hardest(rows: Sequence[Row], count: int = 10) -> list[Row]:
    """Return the planned cells that need the most power."""
    return sorted((row for row in rows if row.sites), key=lambda row: -row.power_dbm)[:count]
