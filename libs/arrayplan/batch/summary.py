"""A batch's results, for a spreadsheet and a GIS."""

import tempfile
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
import shapely

from arrayplan import files
from arrayplan.batch.cells import Outcome
from arrayplan.batch.tiles import Tile
from arrayplan.environment.cell import outline
from arrayplan.environment.frame import Frame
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
    "cell": str,
    "array": str,
    "site": str,
    "height_m": float,
    "transmit_power_dbm": float,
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
    sites: tuple[tuple[str, str, float, float, float], ...]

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
            None if outcome.midpoint_power_dbm is None else round(outcome.midpoint_power_dbm - power_dbm, 3) + 0.0,
            (plan["next_percent"] or {}).get("cost_db"),
            plan["solver"]["gap_db"],
            round(100 * cell["guessed_heights"] / max(cell["buildings"], 1), 1),
            cell["users"],
            cell["buildings"],
        )
        sites = tuple((a["array"], a["site"], a["lat"], a["lon"], a["height_m"]) for a in plan["arrays"])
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


def _sites(rows: Sequence[Row]) -> Features:
    for row in rows:
        for array, site, lat, lon, height_m in row.sites:
            values = row.tile.name, array, site, height_m, row.power_dbm
            yield shapely.Point(lon, lat), dict(zip(_SITE_COLUMNS, values, strict=True))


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


FILES: dict[str, Callable[[Sequence[Row]], bytes]] = {
    "cells.geojson": lambda rows: files.json_bytes(collection("batch-cells", _cells(rows)), indent=None),
    "sites.geojson": lambda rows: files.json_bytes(collection("batch-sites", _sites(rows)), indent=None),
    "batch.gpkg": _geopackage,
    "overview.png": _overview,
    "summary.csv": lambda rows: csv_bytes([list(_CELL_COLUMNS), *(row.values(n) for n, row in enumerate(rows))]),
}
"""What makes each result. summary.csv comes last, so that it marks a complete batch."""


def hardest(rows: Sequence[Row], count: int = 10) -> list[Row]:
    """Return the planned cells that need the most power."""
    return sorted((row for row in rows if row.sites), key=lambda row: -row.power_dbm)[:count]
