"""A finished plan, and its JSON form."""

import copy
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from arrayplan import __version__
from arrayplan.environment.cell import Cell
from arrayplan.files import PathLike
from arrayplan.optimization import Placement
from arrayplan.report import save_plan
from arrayplan.report.scene import Scene
from arrayplan.settings import Settings, settings_to_dict
from arrayplan.units import Floats

FORMAT = "arrayplan.plan/1"

# The settings that bear on a plan from a gains file.
_GOAL_SETTINGS = ("antennas", "coverage_percent", "min_rx_power_dbm", "users", "solver", "time_limit_s")


@dataclass(frozen=True)
class PlannedArray:
    """An array and its chosen site. The position is None when it comes from a gains file that does not tell it."""

    array: str
    site: str
    lat: float | None = None
    lon: float | None = None
    height_m: float | None = None


class Plan:
    """Where the arrays stand and the power that they need. Plans are made by `plan` and `solve`, not directly."""

    def __init__(self, document: dict[str, Any], scene: Scene | None = None) -> None:
        self._document = document
        self._scene = scene

    def __repr__(self) -> str:
        return f"<Plan: {', '.join(array.site for array in self.arrays)} at {self.transmit_power_dbm:.1f} dBm>"

    @property
    def arrays(self) -> tuple[PlannedArray, ...]:
        """Each array with its site."""
        return tuple(PlannedArray(**array) for array in self._document["arrays"])

    @property
    def transmit_power_dbm(self) -> float:
        """The power that each array must send, by the model that chose the sites."""
        return float(self._document["transmit_power_dbm"])

    @property
    def total_transmit_power_dbm(self) -> float:
        """The power of all arrays together."""
        return float(self._document["total_transmit_power_dbm"])

    @property
    def warnings(self) -> tuple[str, ...]:
        """What was guessed, left out or found doubtful."""
        return tuple(self._document["warnings"])

    def to_dict(self) -> dict[str, Any]:
        """Return all of the plan, as `arrayplan plan --json` prints it."""
        return copy.deepcopy(self._document)

    def save(self, folder: PathLike) -> None:
        """Write plan.json and, for a plan from a map, the cell's buildings, its candidates and a picture."""
        save_plan(Path(folder), self._document, self._scene)


def plan_document(
    placement: Placement,
    settings: Settings,
    *,
    model: str | None,
    arrays: list[dict[str, Any]],
    candidates: int,
    cell: Cell | None,
    warnings: Sequence[str],
    timings_s: Mapping[str, float],
) -> dict[str, Any]:
    """Return a plan's JSON form (docs/formats.md). Without a cell, it is one from a gains file."""
    recorded = settings_to_dict(settings)
    document: dict[str, Any] = {
        "format": FORMAT,
        "arrayplan_version": __version__,
        "model": model,
        "cell": {"users": placement.users, "candidates": candidates},
        "arrays": arrays,
        "transmit_power_dbm": rounded_db(placement.transmit_power_dbm),
        "total_transmit_power_dbm": rounded_db(placement.transmit_power_dbm + 10 * math.log10(len(arrays))),
        "power_by_coverage": curve_entries(placement.power_curve_dbm),
        "solver": {"name": settings.solver, "status": placement.status, "gap_db": rounded_db(placement.gap_db)},
        "validation": None,
        "warnings": [*warnings, *_placement_warnings(placement)],
        "settings": recorded if cell else {name: recorded[name] for name in _GOAL_SETTINGS},
        "timings_s": {stage: round(seconds, 4) for stage, seconds in timings_s.items()},
    }
    if cell:
        document["cell"] |= {"buildings": len(cell.footprints), "guessed_heights": cell.guessed_heights}
        document["cell"]["own_sites"] = cell.own_sites
        document["map"] = {"name": cell.map_name, "sha256": cell.map_sha256}
    return document


def array_entries(
    chosen: Sequence[int], ids: Sequence[str], arrays: Sequence[str], positions: Floats | None
) -> list[dict[str, Any]]:
    """Return the JSON form of the chosen sites. `positions` has each site's latitude, longitude and height."""
    entries: list[dict[str, Any]] = [{"array": arrays[site], "site": ids[site]} for site in chosen]
    if positions is not None:
        for entry, position in zip(entries, np.round(positions[list(chosen)], 10).tolist(), strict=True):
            entry.update(zip(("lat", "lon", "height_m"), position, strict=True))
    return entries


def curve_entries(curve_dbm: Mapping[int, float | None]) -> list[dict[str, Any]]:
    """Return the JSON form of power against coverage."""
    return [{"coverage_percent": level, "transmit_power_dbm": rounded_db(dbm)} for level, dbm in curve_dbm.items()]


def rounded_db(value: float | None) -> float | None:
    """Return decibels to a precision that leaves out rounding noise."""
    return None if value is None else round(value, 5)


def _placement_warnings(placement: Placement) -> list[str]:
    if placement.status == "optimal":
        return []
    return [f"The time limit ran out before the proof: other sites may need up to {placement.gap_db:.2f} dB less."]
