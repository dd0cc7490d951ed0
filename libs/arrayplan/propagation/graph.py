"""The paper's graph of user locations (Section III)."""

import math
from dataclasses import dataclass

import igraph
import numpy as np
import shapely
from numpy.typing import NDArray

from arrayplan.environment.cell import MARGIN_M, Cell
from arrayplan.environment.grid import Grid
from arrayplan.units import Floats, Ints

# (columns, rows) for the eight angles of the paper's Fig. 3: east, then anticlockwise.
STEPS = np.array([(1, 0), (1, 1), (0, 1), (-1, 1), (-1, 0), (-1, -1), (0, -1), (1, -1)])

_MAX_EXTENDED_NODES = 3_000_000


@dataclass(frozen=True)
class UserGraph:
    """Grid nodes joined to their neighbours. It holds the cell's users, and may reach beyond them."""

    neighbours: NDArray[np.int32]  # nodes × 8 angles; -1 where there is no arc
    step_m: Floats  # the length of an arc at each angle
    user_nodes: Ints
    users_xy: Floats

    def join(self, site_xy: Floats) -> tuple[int, float]:
        """Return the node of the user nearest to a site, and the distance to it."""
        distance_m = np.hypot(*(self.users_xy - site_xy).T)
        user = distance_m.round(6).argmin()  # rounded, so that the first of equally near users wins
        return int(self.user_nodes[user]), float(distance_m[user])

    def to_igraph(self) -> tuple[igraph.Graph, list[float]]:
        """Return the undirected graph and its edges' lengths."""
        nodes, angles = np.nonzero(self.neighbours[:, :4] >= 0)
        edges = np.column_stack([nodes, self.neighbours[nodes, angles]])
        return igraph.Graph(len(self.neighbours), edges), self.step_m[angles].tolist()


def build_graph(cell: Cell) -> UserGraph:
    """Return the cell's graph. Where that falls into pieces, it is extended over the margin, where streets meet."""
    grid = cell.grid
    step_m = np.hypot(*STEPS.T) * grid.spacing_m
    graph = UserGraph(_arcs(grid, cell.blocked), step_m, np.arange(len(grid.users_xy)), grid.users_xy)
    if graph.to_igraph()[0].is_connected():
        return graph
    rows, columns = grid.is_user.shape
    extra = math.ceil(MARGIN_M / grid.spacing_m)
    while (rows + 2 * extra) * (columns + 2 * extra) > _MAX_EXTENDED_NODES:
        extra = extra * 9 // 10
    origin_m = (grid.origin_m[0] - extra * grid.spacing_m, grid.origin_m[1] - extra * grid.spacing_m)
    wide = Grid.outside(cell.blocked, origin_m, grid.spacing_m, (rows + 2 * extra, columns + 2 * extra))
    own = np.s_[extra : extra + rows, extra : extra + columns]
    wide.is_user[own] = grid.is_user
    return UserGraph(_arcs(wide, cell.blocked), step_m, wide.user_numbers()[own][grid.is_user], grid.users_xy)


def _arcs(grid: Grid, blocked: shapely.Geometry) -> NDArray[np.int32]:
    """Return each user's neighbour at each angle, where no wall stands between the two."""
    numbers = np.pad(grid.user_numbers(), 1, constant_values=-1)
    rows, columns = np.nonzero(numbers >= 0)
    users_xy = grid.users_xy
    near_wall = shapely.intersects_xy(blocked.buffer(1.5 * grid.spacing_m, quad_segs=4), *users_xy.T)
    neighbours = np.full((len(users_xy), 8), -1, np.int32)
    for angle, (right, up) in enumerate(STEPS[:4]):
        other = numbers[rows + up, columns + right]
        doubtful = np.flatnonzero(near_wall & (other >= 0))
        arcs = shapely.linestrings(np.stack([users_xy[doubtful], users_xy[other[doubtful]]], axis=1))
        other[doubtful[shapely.intersects(blocked, arcs)]] = -1
        joined = np.flatnonzero(other >= 0)
        neighbours[joined, angle] = other[joined]
        neighbours[other[joined], angle + 4] = joined
    return neighbours
