"""The layout that a plan is compared with: an array at the user nearest to each edge's midpoint."""

from dataclasses import replace

from arrayplan.environment.cell import Cell
from arrayplan.environment.sites import edge_sites
from arrayplan.optimization.problem import required_power_dbm
from arrayplan.propagation import compute_gains
from arrayplan.propagation.gains import Gains
from arrayplan.settings import Settings
from arrayplan.units import from_db


def midpoint_power_dbm(cell: Cell, gains: Gains, settings: Settings, *, may_compute: bool = True) -> float | None:
    """Return the midpoint layout's power per array by the same model, or None if no power is enough.

    Where the midpoints are not among the candidates, their gains are computed if that is allowed; else it is None.
    """
    midpoints = edge_sites(cell.grid, replace(settings, sites_per_edge=1))
    if not cell.own_sites and set(midpoints.ids) <= set(gains.site_ids):
        gain_db = gains.gain_db[[gains.site_ids.index(site) for site in midpoints.ids]]
    elif may_compute and len(midpoints):
        gain_db = compute_gains(cell, midpoints, settings).gain_db
    else:
        return None
    summed_gain = from_db(gain_db[:, gains.counted(settings)]).sum(axis=0)
    return required_power_dbm(summed_gain, settings.coverage_percent, settings)
