"""A plan's files."""

from collections.abc import Callable
from typing import Any

from arrayplan import files
from arrayplan.report import exports, layers
from arrayplan.report.scene import Scene

PLAN_FILE = "plan.json"


def _map_picture(scene: Scene, document: dict[str, Any]) -> bytes:
    from arrayplan.report.picture import map_picture  # matplotlib is slow to load

    return map_picture(scene, document)


def _page(scene: Scene, document: dict[str, Any]) -> bytes:
    from arrayplan.report.plan_page import plan_page

    return plan_page(scene, document)


FILES: dict[str, Callable[[Scene, dict[str, Any]], bytes]] = {
    "buildings.geojson": lambda scene, _: files.json_bytes(layers.buildings(scene.cell), indent=None),
    "candidates.geojson": lambda scene, _: files.json_bytes(layers.candidates(scene.cell), indent=None),
    "map.png": _map_picture,
    "report.html": _page,
    "sites.geojson": lambda _, document: exports.sites_geojson(exports.site_rows(document)),
    "sites.csv": lambda _, document: exports.sites_csv(exports.site_rows(document)),
    "sites.kmz": lambda _, document: exports.sites_kmz(exports.site_rows(document)),
    "received-power.tif": exports.received_power_tiff,
    "strongest-array.tif": exports.strongest_array_tiff,
}
"""What makes each file beside plan.json, from a plan's scene and its JSON form."""
