"""The exposed walls of a cell's buildings, and the edges that diffract.

Footprints touch, overlap and repeat. They are first turned into a map of roof heights, in which a wall is a step
from one height to another. So party walls vanish, and no face or edge counts twice.
"""

import math
from collections import defaultdict
from typing import Any, NamedTuple

import igraph
import numpy as np
import shapely
from numpy.typing import NDArray

from arrayplan.units import Floats, Geometries, Ints

Records = NDArray[Any]

WALL = np.dtype(
    [
        *[(name, "f8") for name in ("ax", "ay", "bx", "by")],  # from a to b, with the higher side on the left
        ("foot_m", "f8"),  # the ground or lower roof in front
        ("top_m", "f8"),
        ("number", "i8"),
    ]
)
EDGE = np.dtype(
    [
        *[(name, "f8") for name in ("x", "y", "z")],  # where it starts
        *[(name, "f8") for name in ("ex", "ey", "ez")],  # along it
        *[(name, "f8") for name in ("tx", "ty", "tz")],  # along its first face, away from it
        *[(name, "f8") for name in ("nx", "ny")],  # that face's outward normal; the face is a wall
        ("length_m", "f8"),
        *[(name, "f8") for name in ("opening", "cos_opening", "sin_opening")],  # through the air to the other face
    ]
)

SNAP_M = 0.02  # twice the precision of OpenStreetMap's coordinates
_LEAST_TURN = math.radians(0.5)


def exposed_walls(footprints: Geometries, height_m: Floats) -> Records:
    """Return the steps in the roof height."""
    if not len(footprints):
        return np.zeros(0, WALL)
    too_thin = shapely.is_empty(shapely.buffer(footprints, -1.25 * SNAP_M))
    footprints = np.where(too_thin, shapely.buffer(footprints, 1.25 * SNAP_M, join_style="mitre"), footprints)
    a, b = _distinct_segments(footprints)
    to_left = (b - a)[:, ::-1] * (-1, 1) * SNAP_M / np.hypot(*(b - a).T)[:, None]
    left_m, right_m = (roof_heights_m(footprints, height_m, (a + b) / 2 + side) for side in (to_left, -to_left))
    ends = np.where((left_m > right_m)[:, None], np.hstack([a, b]), np.hstack([b, a]))
    rows = np.column_stack([ends, np.minimum(left_m, right_m), np.maximum(left_m, right_m)])[left_m != right_m]
    return np.array([(*row, number) for number, row in enumerate(rows.tolist())], WALL)


def roof_heights_m(footprints: Geometries, height_m: Floats, points_xy: Floats) -> Floats:
    """Return the height of the highest roof over each point, or 0."""
    building, point = shapely.STRtree(shapely.points(points_xy)).query(footprints, predicate="intersects")
    roof_m = np.zeros(len(points_xy))
    np.maximum.at(roof_m, point, height_m[building])
    return roof_m


def _distinct_segments(footprints: Geometries) -> tuple[Floats, Floats]:
    """Return the outlines' segments, cut where they meet or nearly meet, and each only once."""
    lines = shapely.get_parts(shapely.union_all(shapely.boundary(shapely.simplify(footprints, SNAP_M / 4))))
    points, line = shapely.get_coordinates(lines, return_index=True)
    markers = shapely.points(points)
    close = shapely.STRtree(markers).query(markers, predicate="dwithin", distance=SNAP_M)
    vertex = np.array(igraph.Graph(len(points), close.T).connected_components().membership)
    vertices = np.column_stack([np.bincount(vertex, axis) for axis in points.T]) / np.bincount(vertex)[:, None]
    ends = np.column_stack([vertex[:-1], vertex[1:]])[(line[:-1] == line[1:]) & (vertex[:-1] != vertex[1:])]
    segments, markers = shapely.linestrings(vertices[ends]), shapely.points(vertices)
    segment, touching = shapely.STRtree(markers).query(segments, predicate="dwithin", distance=SNAP_M)
    order = np.lexsort([shapely.line_locate_point(segments[segment], markers[touching]), segment])
    segment, touching = segment[order], touching[order]
    pieces = np.column_stack([touching[:-1], touching[1:]])[segment[:-1] == segment[1:]]
    pieces = np.unique(np.sort(pieces, axis=1), axis=0)
    return vertices[pieces[:, 0]], vertices[pieces[:, 1]]


class Lists(NamedTuple):
    """A list of numbers for each wall: `numbers[starts[i]:starts[i + 1]]`."""

    starts: Ints
    numbers: Ints


def diffracting_edges(walls: Records) -> tuple[Records, Lists, Lists]:
    """Return all roof edges and convex corners, each wall's own among them, and each wall's neighbours."""
    rows = walls.tolist()
    edges: list[tuple[float, ...]] = []
    leaving = defaultdict(list)
    for ax, ay, bx, by, _, top_m, number in rows:
        length_m = math.hypot(bx - ax, by - ay)
        ex, ey = (bx - ax) / length_m, (by - ay) / length_m
        edges.append((ax, ay, top_m, ex, ey, 0, 0, 0, -1, ey, -ex, length_m, 1.5 * math.pi, 0, -1))
        leaving[ax, ay].append(number)
    of_wall = [[number] for number in range(len(rows))]
    neighbours: list[list[int]] = [[] for _ in rows]
    for _, _, x, y, foot_m, top_m, before in rows:
        for after in leaving[x, y]:
            neighbours[before].append(after)
            neighbours[after].append(before)
            (ux, uy), (tx, ty) = edges[before][3:5], edges[after][3:5]
            turn = math.atan2(ux * ty - uy * tx, ux * tx + uy * ty)
            low_m, high_m = max(foot_m, rows[after][4]), min(top_m, rows[after][5])
            if turn > _LEAST_TURN and high_m > low_m:
                of_wall[before].append(len(edges))
                of_wall[after].append(len(edges))
                opening = math.pi + turn
                angles = opening, math.cos(opening), math.sin(opening)
                edges.append((x, y, low_m, 0, 0, 1, tx, ty, 0, ty, -tx, high_m - low_m, *angles))
    return np.array(edges, EDGE), _packed(of_wall), _packed(neighbours)


def _packed(lists: list[list[int]]) -> Lists:
    return Lists(np.cumsum([0, *map(len, lists)]), np.array([number for group in lists for number in group], np.int64))
