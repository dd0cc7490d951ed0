"""The paper's shortest path model: the way round the buildings, by igraph's Dijkstra."""

from collections.abc import Generator

import numpy as np

from arrayplan.environment.cell import Cell
from arrayplan.environment.sites import Sites
from arrayplan.propagation.friis import free_space_gain
from arrayplan.propagation.graph import build_graph
from arrayplan.settings import Settings
from arrayplan.units import Floats

_DISTANCES_PER_CALL = 500_000  # igraph returns Python lists, which are large


def site_gains(cell: Cell, sites: Sites, settings: Settings) -> Generator[Floats]:
    """Yield each site's linear gain at every user."""
    graph = build_graph(cell)
    network, lengths_m = graph.to_igraph()
    targets = graph.user_nodes.tolist()
    batch = max(1, _DISTANCES_PER_CALL // len(targets))
    for first in range(0, len(sites), batch):
        joins = [graph.join(xy_m) for xy_m in sites.xy_m[first : first + batch]]
        rows = network.distances([node for node, _ in joins], targets, weights=lengths_m, algorithm="dijkstra")
        for row, (_, offset_m), height_m in zip(rows, joins, sites.height_m[first:], strict=False):
            yield free_space_gain(np.array(row) + offset_m, height_m, settings)
