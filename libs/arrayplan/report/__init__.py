"""A plan's files."""

from pathlib import Path
from typing import Any

from arrayplan import files
from arrayplan.report import layers
from arrayplan.report.scene import Scene


def plan_files(document: dict[str, Any], scene: Scene | None) -> dict[str, bytes]:
    """Return the content of each file by its name. plan.json comes last, so that it marks a complete folder."""
    contents = {}
    if scene:
        from arrayplan.report.picture import map_picture  # matplotlib is slow to load

        contents["buildings.geojson"] = files.json_bytes(layers.buildings(scene.cell), indent=None)
        contents["candidates.geojson"] = files.json_bytes(layers.candidates(scene.cell), indent=None)
        contents["map.png"] = map_picture(scene, document)
    return contents | {"plan.json": files.json_bytes(document)}


def save_plan(folder: Path, document: dict[str, Any], scene: Scene | None) -> None:
    """Write a plan's files into a folder."""
    for name, content in plan_files(document, scene).items():
        files.write_file(folder / name, content)
