"""What each user has round it, whatever the site: the edges in view, and the open part of its square."""

import math
from typing import NamedTuple

import numpy as np
import shapely
from numpy.typing import NDArray

from arrayplan.environment.grid import Grid
from arrayplan.kernels import kernel, parallel_map
from arrayplan.propagation.traced.index import Ray, WallIndex, next_wall, ray_between
from arrayplan.propagation.traced.walls import Records
from arrayplan.units import Bools, Floats, Ints

SQUARE_M = 1.0
"""A reflected ray's power is averaged over a square of this side round each user, whatever the grid's spacing."""

_SAMPLES_A_SIDE = 16
_USERS_PER_TASK = 500

Int32s = NDArray[np.int32]


class Views(NamedTuple):
    """User `i` may see the edges `edges[starts[i]:starts[i + 1]]`."""

    starts: Ints
    edges: Int32s


class _Lookout(NamedTuple):
    """Horizontal directions to look in from a height, and the edges that go with each wall."""

    directions: Floats
    height_m: float
    wall_starts: Ints
    wall_edges: Ints


def survey_views(
    index: WallIndex, wall_starts: Ints, wall_edges: Ints, users_xy: Floats, height_m: float, rays: int
) -> Views:
    """Look round from every user, and list the edges of the walls whose tops show."""
    angles = (np.arange(rays) + 0.5) * 2 * math.pi / rays
    lookout = _Lookout(np.column_stack([np.cos(angles), np.sin(angles)]), height_m, wall_starts, wall_edges)
    edges = int(wall_edges.max(initial=0)) + 1

    def survey(first: int) -> tuple[Ints, Int32s]:
        users = users_xy[first : first + _USERS_PER_TASK]
        counts, found = np.zeros(len(users), np.int64), np.empty(edges * len(users), np.int32)
        _look_round(index, lookout, users, np.full(edges, -1), counts, found)
        return counts, found[: counts.sum()].copy()

    counts, found = zip(*parallel_map(survey, range(0, len(users_xy), _USERS_PER_TASK)), strict=True)
    return Views(np.append(0, np.cumsum(np.concatenate(counts))), np.concatenate(found))


@kernel
def _look_round(
    index: WallIndex, lookout: _Lookout, users_xy: Floats, seen_by: Ints, counts: Ints, found: Int32s
) -> None:
    total, height_m = 0, lookout.height_m
    for user in range(len(users_xy)):
        x, y = users_xy[user, 0], users_xy[user, 1]
        for look in range(len(lookout.directions)):
            dx, dy = lookout.directions[look, 0], lookout.directions[look, 1]
            distance_m, horizon = 0.0, -1e6
            while True:
                distance_m, place = next_wall(index, Ray(x, y, height_m, dx, dy, horizon), distance_m, math.inf)
                if place < 0:
                    break
                wall = index.walls[place]
                horizon = (wall.top_m - height_m) / distance_m
                for entry in range(lookout.wall_starts[wall.number], lookout.wall_starts[wall.number + 1]):
                    edge = lookout.wall_edges[entry]
                    if seen_by[edge] != user:
                        seen_by[edge], found[total] = user, edge
                        total += 1
                        counts[user] += 1


def survey_squares(index: WallIndex, walls: Records, grid: Grid) -> tuple[Floats, Bools]:
    """Return the area of each user's square that is open to it, and whether a building divides the square."""
    users_xy = grid.users_xy
    ends = np.column_stack([walls["ax"], walls["ay"], walls["bx"], walls["by"]])[walls["foot_m"] == 0]
    reach = shapely.buffer(shapely.linestrings(ends.reshape(-1, 2, 2)), 0.75 * SQUARE_M, cap_style="square")
    near = np.zeros(len(users_xy), bool)
    for first in range(0, len(users_xy), 100_000):
        points = shapely.STRtree(shapely.points(users_xy[first : first + 100_000]))
        near[first + points.query(reach, predicate="intersects")[1]] = True
    open_m2, divided = np.full(len(users_xy), SQUARE_M**2), np.zeros(len(users_xy), bool)
    _sample_squares(index, users_xy, np.flatnonzero(near), open_m2, divided)
    return open_m2, divided


@kernel
def _sample_squares(index: WallIndex, users_xy: Floats, near: Ints, open_m2: Floats, divided: Bools) -> None:
    step_m = SQUARE_M / _SAMPLES_A_SIDE
    for user in near:
        x, y, in_view = users_xy[user, 0], users_xy[user, 1], 0
        for sample in range(_SAMPLES_A_SIDE**2):
            right_m = (sample % _SAMPLES_A_SIDE + 0.5) * step_m - SQUARE_M / 2
            up_m = (sample // _SAMPLES_A_SIDE + 0.5) * step_m - SQUARE_M / 2
            ray, end_m = ray_between((x, y, 0.0), (x + right_m, y + up_m, 0.0))
            distance_m, walls = 0.0, 0
            while walls < 2:
                distance_m, place = next_wall(index, ray, distance_m, end_m)
                if place < 0:
                    break
                walls += index.walls[place].foot_m == 0
            in_view += walls == 0
            divided[user] |= walls == 2
        open_m2[user] = max(in_view, 1) * step_m**2
