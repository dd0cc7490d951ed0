"""A cell's buildings and candidates as GeoJSON, from which the same cell can be built again."""

from collections.abc import Iterable
from typing import Any

import shapely

from arrayplan.environment.cell import Cell, outline


def collection(kind: str, features: Iterable[tuple[shapely.Geometry, dict[str, Any]]]) -> dict[str, Any]:
    """Return a FeatureCollection of shapes in degrees with their properties, marked with its format."""
    return {
        "type": "FeatureCollection",
        "format": f"arrayplan.{kind}/1",
        "features": [
            {"type": "Feature", "properties": properties, "geometry": shapely.orient_polygons(shape).__geo_interface__}
            for shape, properties in features
        ],
    }


def buildings(cell: Cell) -> dict[str, Any]:
    """Return the footprints, each with the height that was used."""
    frame = cell.frame
    shapes = [frame.shape_on_map(footprint) for footprint in cell.footprints]
    properties = [{"building": "yes", "height": height_m} for height_m in cell.height_m.tolist()]
    bbox = shapely.total_bounds([frame.shape_on_map(outline(cell.size_m)), *shapes]).tolist()
    return collection("buildings", zip(shapes, properties, strict=True)) | {"bbox": bbox, "copyright": cell.map_credit}


def candidates(cell: Cell) -> dict[str, Any]:
    """Return the candidate sites, in the form that `--sites` takes."""
    sites = zip(cell.sites.ids, cell.sites.arrays, cell.site_positions().tolist(), strict=True)
    return collection(
        "candidates",
        (
            (shapely.Point(lon, lat), {"id": site, "array": array, "height": height_m})
            for site, array, (lat, lon, height_m) in sites
        ),
    )
