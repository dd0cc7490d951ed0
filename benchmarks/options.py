"""What each deployment option saves over the default plan, in total power, on the small cells. It has no target."""

import math
import statistics
from collections.abc import Iterator
from typing import Any

from arrayplan.optimization import optimize
from arrayplan.propagation import compute_gains
from benchmarks.common import Place, Target, places

OPTIONS: dict[str, dict[str, Any]] = {
    "any 4 of the edges' sites": {"arrays": 4},
    "4 on rooftops": {"candidates": "rooftops"},
    "4 on facades": {"candidates": "facades"},
    "4 on poles": {"candidates": "grid"},
    "6 on poles": {"candidates": "grid", "arrays": 6},
    "4 on poles, 50 m apart": {"candidates": "grid", "min_distance_m": 50},
    "coherent": {"combining": "coherent"},
    "tr38901, aimed at the centre": {"pattern": "tr38901"},
    "tr38901, 8 azimuths and 2 tilts": {
        "pattern": "tr38901",
        "azimuths_deg": tuple(range(0, 360, 45)),
        "tilts_deg": (10, 35),
    },
}


def _total_dbm(place: Place, **changes: Any) -> tuple[float, bool]:
    cell, settings = place.cell(sites_per_edge=11, time_limit_s=10, **changes)
    placement = optimize(compute_gains(cell, cell.sites, settings), settings)
    return placement.transmit_power_dbm + 10 * math.log10(len(placement.sites)), placement.status == "optimal"


def run() -> Iterator[Target]:
    """Print each option's mean, least and most saving."""
    small = places()[0]
    plain_dbm = [_total_dbm(place)[0] for place in small]
    for name, changes in OPTIONS.items():
        totals_dbm, proven = zip(*(_total_dbm(place, **changes) for place in small), strict=True)
        saved = [plain - total for plain, total in zip(plain_dbm, totals_dbm, strict=True)]
        figures = f"{statistics.mean(saved):5.1f} dB ({min(saved):.1f} to {max(saved):.1f})"
        print(f"  {name:32} {figures}, {sum(proven)} of {len(small)} proven", flush=True)
    yield from ()
