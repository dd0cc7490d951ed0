"""What a placement saves over simpler ones, and what each other candidate would cost."""

import itertools
from dataclasses import replace

from arrayplan.environment.cell import Cell
from arrayplan.environment.sites import edge_sites
from arrayplan.optimization import Placement
from arrayplan.optimization.problem import Clock, Problem, required_power_dbm
from arrayplan.optimization.search import search
from arrayplan.progress import Progress
from arrayplan.propagation import compute_gains
from arrayplan.propagation.gains import Gains
from arrayplan.settings import Settings
from arrayplan.units import Floats, from_db

_EUCLIDEAN_TURNS = 100  # a few seconds at most, and enough to finish at the default settings


class _Turns(Clock):
    """A limit on work and not on time, so that the result is the same on every machine."""

    def __init__(self, progress: Progress) -> None:
        super().__init__(None, progress)
        self._taken = itertools.count()

    def left_s(self) -> float:
        """Return no time once the turns are used up."""
        return super().left_s() if next(self._taken) < _EUCLIDEAN_TURNS else 0.0


def with_comparisons(
    placement: Placement, cell: Cell, gains: Gains, settings: Settings, progress: Progress
) -> Placement:
    """Return a placement with its savings and its sites' costs, all by the model that gave `gains`."""
    problem = Problem.of(gains, settings)

    def excess_db(summed_gain: Floats | None) -> float | None:
        power_dbm = (
            None if summed_gain is None else required_power_dbm(summed_gain, settings.coverage_percent, settings)
        )
        return None if power_dbm is None else round(power_dbm - placement.transmit_power_dbm, 3) + 0.0

    by_distance = compute_gains(cell, cell.sites, replace(settings, model="euclidean"))
    euclidean_sites = search(Problem.of(by_distance, settings), _Turns(progress)).sites
    costs_db: dict[str, dict[str, float | None]] = {}
    for moving, (chosen, group) in enumerate(zip(placement.sites, problem.groups, strict=True)):
        progress("optimization", 0, 0)
        others = problem.summed_gain(placement.sites[:moving] + placement.sites[moving + 1 :])
        costs_db[gains.site_arrays[chosen]] = {
            gains.site_ids[site]: excess_db(others + problem.summed_gain((site,))) for site in group if site != chosen
        }
    savings_db = {
        "midpoints_db": excess_db(_midpoint_gain(cell, gains, settings)),
        "euclidean_db": excess_db(problem.summed_gain(euclidean_sites)),
    }
    return replace(placement, savings_db=savings_db, site_costs_db=costs_db)


def _midpoint_gain(cell: Cell, gains: Gains, settings: Settings) -> Floats | None:
    """Return the summed gain from an array at the user nearest to each edge's midpoint."""
    if not len(midpoints := edge_sites(cell.grid, replace(settings, sites_per_edge=1))):
        return None
    if not cell.own_sites and set(midpoints.ids) <= set(gains.site_ids):
        gain_db = gains.gain_db[[gains.site_ids.index(site) for site in midpoints.ids]]
    else:
        gain_db = compute_gains(cell, midpoints, settings).gain_db
    summed: Floats = from_db(gain_db[:, gains.counted(settings)]).sum(axis=0)
    return summed
