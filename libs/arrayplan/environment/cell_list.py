"""The user's own list of cells."""

import re
from dataclasses import replace
from pathlib import Path

from arrayplan.environment.sites import MAX_NAME_LENGTH, is_name
from arrayplan.environment.tables import Place, read_places, typed_number
from arrayplan.errors import InputError
from arrayplan.settings import Settings


def read_cell_list(path: Path, settings: Settings) -> tuple[dict[str, Settings], list[str]]:
    """Return each listed cell's settings by its name, and warnings. What a row leaves out comes from `settings`."""
    rows, warnings = read_places(path)
    cells: dict[str, Settings] = {}
    for number, row in enumerate(rows, 1):
        name = row.text("cell", "id", "name") or f"cell-{number}"
        if name in cells:
            raise InputError(f"{row.where} repeats the cell {name!r}.", "cells")
        if not is_name(name):
            raise InputError(f"{row.where} needs a name of up to {MAX_NAME_LENGTH} printable characters.", "cells")
        size = re.split("[x×]", row.text("size").lower())
        size_m = (
            _number(row, "width", size[0], settings.size_m[0]),
            _number(row, "depth", size[-1], settings.size_m[1]),
        )
        rotation_deg = _number(row, "rotation", row.text("rotation_deg"), settings.rotation_deg)
        try:
            cells[name] = replace(settings, center=(row.lat, row.lon), size_m=size_m, rotation_deg=rotation_deg)
        except InputError as error:
            raise InputError(f"{row.where}: {error}", "cells") from error
    if not cells:
        raise InputError(f"{path.name} lists no cells.", "cells")
    return cells, warnings


def _number(row: Place, key: str, other_spelling: str, default: float) -> float:
    typed = row.text(key, f"{key}_m") or other_spelling
    return typed_number(typed, f"{key} in {row.where}") if typed else default
