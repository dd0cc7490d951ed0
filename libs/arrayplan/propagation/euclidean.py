"""The paper's Euclidean model: the straight line, whatever stands in it."""

from collections.abc import Generator

import numpy as np

from arrayplan.environment.cell import Cell
from arrayplan.environment.sites import Sites
from arrayplan.kernels import parallel_map
from arrayplan.propagation.friis import free_space_gain
from arrayplan.settings import Settings
from arrayplan.units import Floats


def site_gains(cell: Cell, sites: Sites, settings: Settings) -> Generator[Floats]:
    """Yield each site's linear gain at every user."""
    users_xy = cell.grid.users_xy

    def gain(site: int) -> Floats:
        return free_space_gain(np.hypot(*(users_xy - sites.xy_m[site]).T), sites.height_m[site], settings)

    return parallel_map(gain, range(len(sites)))
