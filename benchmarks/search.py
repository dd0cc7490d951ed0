"""The exact search against Gurobi on the scaled MIP, from gains in memory to a placement."""

import statistics
import time
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from arrayplan.optimization import optimize
from arrayplan.propagation import compute_gains
from arrayplan.propagation.gains import Gains, read_gains
from benchmarks.common import Place, Target, places, seconds

LIMIT_S = 60


def _gains(place: Place, sites_per_edge: int | str) -> Gains:
    cell, settings = place.cell(sites_per_edge=sites_per_edge)
    return compute_gains(cell, cell.sites, settings)


def run() -> Iterator[Target]:
    """Yield the targets."""
    speed_ups, full_shares = [], []
    print("  cell         search, ms   Gurobi, s   all sites and users, ms")
    for place in places()[0]:
        gains = read_gains(place.gains_file).gains if place.gains_file else _gains(place, 11)
        settings = replace(place.settings, users="simplified")
        search_s = seconds(partial(optimize, gains, settings), 21)
        start = time.perf_counter()
        by_gurobi = optimize(gains, replace(settings, solver="gurobi", time_limit_s=LIMIT_S))
        gurobi_s = min(time.perf_counter() - start, LIMIT_S)
        above_db = by_gurobi.transmit_power_dbm - optimize(gains, settings).transmit_power_dbm
        if not -1e-3 < above_db < by_gurobi.gap_db + 1e-3:
            raise RuntimeError(f"the search and Gurobi disagree on {place.name} by {above_db} dB")
        full_s = seconds(partial(optimize, _gains(place, "all"), place.settings), 3)
        print(f"  {place.name:12} {1e3 * search_s:10.2f} {gurobi_s:11.2f} {1e3 * full_s:25.0f}", flush=True)
        speed_ups.append(gurobi_s / search_s)
        full_shares.append(full_s / gurobi_s)
    yield Target("Gurobi's time / the search's, geometric mean", statistics.geometric_mean(speed_ups), least=1000)
    yield Target("all sites and users / Gurobi's simplified form, worst cell", max(full_shares), most=1)
