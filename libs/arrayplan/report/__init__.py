"""A plan's files."""

from collections.abc import Callable
from typing import Any

from arrayplan import files
from arrayplan.report import layers
from arrayplan.report.scene import Scene

PLAN_FILE = "plan.json"


def _map_picture(scene: Scene, document: dict[str, Any]) -> bytes:
    from arrayplan.report.picture import map_picture  # matplotlib is slow to load

    return map_picture(scene, document)


FILES: dict[str, Callable[[Scene, dict[str, Any]], bytes]] = {
    "buildings.geojson": lambda scene, _: files.json_bytes(layers.buildings(scene.cell), indent=None),
    "candidates.geojson": lambda scene, _: files.json_bytes(layers.candidates(scene.cell), indent=None),
    "map.png": _map_picture,
}
"""What makes each file beside plan.json, from a plan's scene and its JSON form."""
