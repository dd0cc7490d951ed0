"""A cell's buildings as triangles."""

import numpy as np
import shapely

from arrayplan.environment.cell import Cell
from arrayplan.units import Floats, Ints


def building_mesh(cell: Cell) -> tuple[Floats, Ints]:
    """Return the vertices and triangles of every building's walls and roof.

    A building's faces share their vertices, because Sionna diffracts only at such edges.
    """
    vertices: list[tuple[float, float, float]] = []
    faces: list[tuple[int, ...]] = []
    polygons, building = shapely.get_parts(shapely.remove_repeated_points(cell.footprints), return_index=True)
    for polygon, height_m in zip(shapely.orient_polygons(polygons), cell.height_m[building], strict=True):
        top: dict[tuple[float, float], int] = {}  # each corner's vertex at the roof; the one before it is at its foot
        for ring in shapely.get_rings(polygon):
            first, corners = len(vertices), ring.coords[:-1]
            for i, corner in enumerate(corners):
                vertices += [(*corner, 0.0), (*corner, height_m)]
                here, ahead = first + 2 * i, first + 2 * ((i + 1) % len(corners))
                faces += [(here, ahead, ahead + 1), (here, ahead + 1, here + 1)]
                top[corner] = here + 1
        roof = shapely.orient_polygons(shapely.get_parts(shapely.constrained_delaunay_triangles(polygon)))
        faces += [tuple(top[corner] for corner in triangle.exterior.coords[:3]) for triangle in roof]
    return np.array(vertices, float).reshape(-1, 3), np.array(faces, np.int64).reshape(-1, 3)
