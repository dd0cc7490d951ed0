"""The paper's Euclidean model: the straight line, whatever stands in it."""

from collections.abc import Generator
from functools import partial

import numpy as np

from arrayplan.environment.cell import Cell
from arrayplan.environment.sites import Sites
from arrayplan.kernels import parallel_map
from arrayplan.propagation import Prepared
from arrayplan.propagation.friis import free_space_gain
from arrayplan.settings import Settings
from arrayplan.units import Floats


def prepare(cell: Cell, settings: Settings) -> Prepared:
    """Return the model for a cell."""
    return partial(_site_gains, cell.grid.users_xy, settings)


def _site_gains(users_xy: Floats, settings: Settings, sites: Sites) -> Generator[Floats]:
    def gain(site: int) -> Floats:
        return free_space_gain(np.hypot(*(users_xy - sites.xy_m[site]).T), sites.height_m[site], settings)

    return parallel_map(gain, range(len(sites)))
