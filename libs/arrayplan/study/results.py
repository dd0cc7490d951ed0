"""A study's results, and its files."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from arrayplan import files
from arrayplan.environment.cell import Cell
from arrayplan.report.spreadsheet import csv_bytes
from arrayplan.settings import Settings, settings_to_dict

FORMAT = "arrayplan.study/1"
BASELINE = "euclidean"


class Trial(NamedTuple):
    """One model's placement for one cell and coverage. A power is None where none reaches the coverage."""

    cell: str
    model: str
    coverage_percent: float
    status: str
    sites: tuple[int, ...]
    planned_dbm: float | None
    needed_dbm: float | None


@dataclass(frozen=True)
class Study:
    """Every trial of a study."""

    settings: Settings
    models: tuple[str, ...]
    cells: dict[str, Cell]
    trials: list[Trial]
    warnings: list[str]

    @cached_property
    def _baseline_dbm(self) -> dict[tuple[str, float], float | None]:
        return {(t.cell, t.coverage_percent): t.needed_dbm for t in self.trials if t.model == BASELINE}

    def saving_db(self, trial: Trial) -> float | None:
        """Return how much less power a trial's sites need than the Euclidean model's, if both reach the coverage."""
        baseline_dbm = self._baseline_dbm[trial.cell, trial.coverage_percent]
        return None if baseline_dbm is None or trial.needed_dbm is None else baseline_dbm - trial.needed_dbm

    def savings_db(self, model: str, percent: float) -> list[float]:
        """Return a model's savings at one coverage, over the cells that have one."""
        savings = (self.saving_db(t) for t in self.trials if (t.model, t.coverage_percent) == (model, percent))
        return [saving for saving in savings if saving is not None]

    def save(self, folder: Path) -> None:
        """Write the table, the settings and the figures."""
        from arrayplan.study import figures  # which needs this module, and matplotlib

        maps = {cell.map_name: cell.map_sha256 for cell in self.cells.values()}
        record = {
            "format": FORMAT,
            "settings": settings_to_dict(self.settings),
            "maps": maps,
            "cells": list(self.cells),
        }
        files.write_file(folder / "study.csv", csv_bytes(self._rows()))
        files.write_file(folder / "study.json", files.json_bytes(record | {"warnings": self.warnings}))
        files.write_file(folder / "savings.png", figures.savings(self))
        for number, name in enumerate(self.cells, 1):
            files.write_file(folder / f"cell-{number}-power.png", figures.power_against_coverage(self, name))
            files.write_file(folder / f"cell-{number}-map.png", figures.cell_map(self, name))

    def _rows(self) -> Iterator[list[object]]:
        powers = ["transmit_power_dbm", "validated_power_dbm", "saving_db"]
        yield ["cell", "lat", "lon", "model", "coverage_percent", "status", *powers, "sites"]
        for trial in self.trials:
            cell = self.cells[trial.cell]
            values = [
                None if v is None else round(v, 3) for v in (trial.planned_dbm, trial.needed_dbm, self.saving_db(trial))
            ]
            sites = "; ".join(cell.sites.ids[site] for site in trial.sites)
            yield [trial.cell, *cell.center, trial.model, f"{trial.coverage_percent:g}", trial.status, *values, sites]
